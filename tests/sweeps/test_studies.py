from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import write_profile

from sumo_vtg import CTG, VTG, InputError, load_scenario, load_sweep, report, run, sweep
from sumo_vtg.reports.sweep_figures import lines
from sumo_vtg.settings.cars import PRESETS
from sumo_vtg.sweeps.plan import make_plan

SHORT = {"duration": 100}


def test_the_default_merge_is_the_papers_study_with_humans_once_per_seed():
    grid = make_plan(load_scenario("merge"), "merge", None, None, None, 1, None).grid
    assert grid.laws == ["ctg", "vtg", "vtg-0.75", "quadratic-smc", "fd-smc"]
    assert grid.size() == len({task.key for task in grid.tasks()}) == 10 * (1 + 5 * 5)


def test_statistics_against_scipy_and_rows_against_single_runs():
    result = sweep("merge", ["ctg", VTG(rho_u=0.75)], penetration=[0, 1], seeds=4, settings=SHORT, out="out", jobs=2)
    runs, row = result.runs.set_index(["law", "seed"]), result.table.set_index("law").loc["vtg"]
    single = run("merge", "vtg-0.75", seed=3, settings=SHORT)
    assert all(
        runs.loc[("vtg", 3), key] == single.summary[key] for key in ("outflow_veh_h", "min_ttc_s", "energy_kwh_100km")
    )
    outflow = runs["outflow_veh_h"]
    assert row["outflow_veh_h"] + row["outflow_veh_h_ci95"] == pytest.approx(
        stats.ttest_1samp(outflow["vtg"], 0).confidence_interval().high
    )
    assert row["outflow_veh_h_std"] == pytest.approx(np.std(outflow["vtg"], ddof=1))
    energy = runs["mean_energy_kwh_100km"]
    assert row["energy_change_pct"] == pytest.approx(100 * (energy["ctg"] / energy["vtg"] - 1).mean())
    assert row["outflow_change_pct"] == pytest.approx(100 * (outflow["vtg"] / outflow["ctg"] - 1).mean())
    assert not Path("out/trajectories").exists()

    report("out")
    names = {"outflow", "ttc", "energy", "fuel", "fundamental_diagram", "time_space", "flow_speed", "spacing_policies"}
    assert {path.stem for path in Path("out").glob("*.png")} == names


def test_a_map_marks_weights_with_no_solution():
    vary = {"law.rho_s": [0.1, 0.2], "law.rho_v": [0.5, 2]}
    result = sweep("step", "vtg", vary=vary, settings={"duration": 80}, out="out")
    assert result.counts == {"planned": 4, "ok": 2, "failed": 0, "infeasible": 2, "missing": 0}
    assert result.runs.query("infeasible")["law.rho_v"].tolist() == [2, 2]
    assert "no solution" in report("out").read_text()


def test_varying_on_a_recording_and_keeping_trajectories():
    result = sweep(
        write_profile("lead.csv", 70), "ctg", vary={"actuator.delay": [0, 0.3]}, keep_trajectories=True, out="out"
    )
    assert result.runs["mean_l2_gain"].is_monotonic_increasing
    assert "L2 gain is an estimate" in result.overview.caption
    assert sorted(path.name for path in Path("out/trajectories").iterdir()) == sorted(result.runs["key"] + ".csv.gz")
    assert report("out").with_name("sweep.png").exists()


@pytest.mark.slow
def test_precision_adds_seeds_up_to_the_cap():
    options = {"penetration": 1, "seeds": 2, "settings": SHORT, "out": "out"}
    reached = sweep("merge", "vtg", precision=200, jobs=2, **options)
    assert reached.grid.seeds > 3
    assert reached.table["outflow_veh_h_ci95"].item() <= 200
    capped = sweep("merge", "vtg", precision="0.1%", max_seeds=5, **options)
    assert capped.grid.seeds == 5
    assert "not reached" in " ".join(capped.notes)


def test_changed_settings_get_a_default_folder_of_their_own():
    first, second = (sweep("step", "ctg", settings={"duration": duration}).folder for duration in (30, 40))
    assert first == Path("results/sweep-step") != second


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": 10**7}, "the cap is"),
        ({"laws": [CTG(), CTG(k1=0.2)]}, "Two laws are called 'ctg'"),
        ({"vary": {"actuator.lagg": [0, 1]}}, "actuator.lag'"),
        ({"laws": "vtg", "settings": {"step": 1}}, "too long for vtg"),
        ({"laws": "centralized"}, "ring"),
        ({"laws": "vtg", "settings": {"law.rho_v": 2}}, "rho_v must be below gamma"),
        ({"precision": 0.01}, "Did you mean 1%"),
    ],
)
def test_bad_sweeps_are_refused_before_any_run(options, message):
    with pytest.raises(InputError, match=message):
        sweep("merge", out="out", **options)
    assert not Path("out/runs").exists()


@pytest.mark.parametrize(
    ("scenario", "key", "values"),
    [
        ("ring", "command", ["setSpeed", "slowDown"]),
        ("ring", "events", [[], [{"start": 1, "end": 3, "decel": 2}]]),
        ("ring", "variants.follower-stopper.desired_speed", [10, 20]),
        ("step", "cruise.set_speed", [None, 19]),
        ("step", "cars", [[PRESETS["audi-a6"]], "bmw-x5", ["human", "bmw-x5"]]),
        ("step", "actuator", [{"lag": 0.5}, {"delay": 0.3}]),
        ("a.csv", "file", [Path("a.csv"), "b.csv"]),
    ],
)
@pytest.mark.slow
def test_any_setting_can_be_varied(scenario, key, values):
    write_profile("a.csv", 15), Path("b.csv").write_text("time,speed\n0,9\n15,12\n")
    law, more = (
        "follower-stopper" if "variants" in key else "vtg",
        {"actuator.delay": [0, 0.1]} if key == "command" else {},
    )
    result = sweep(
        scenario, law, penetration=1, vary={key: values, **more}, settings={"duration": 14}, out="out", jobs=1
    )
    assert result.counts["ok"] == result.counts["planned"] == len(result.table) == result.table["runs"].sum()
    assert result.table[key].nunique() == len(values)
    assert key == "command" or result.table["mean_speed_m_s"].nunique() == len(values)
    assert report("out").exists()


@pytest.mark.slow
def test_lists_can_be_varied_from_a_shell_and_outputs_are_kept_for_each_run(cli):
    options = '["--tripinfo", "trips.xml"],["--tripinfo-output=../trips.xml", "--output-prefix", "x_", "-v"]'
    arguments = ["--laws", "vtg", "--penetration", "1", "--seeds", "2", "--set", "duration=70", "--out", "out"]
    cli("sweep", "merge", *arguments, "--vary", f"sumo_options={options}")
    runs = load_sweep("out").runs
    assert len(runs) == 4
    for key, arrived in runs[["key", "arrived"]].values:
        (kept,) = Path("out/outputs", key).iterdir()
        assert kept.name in ("trips.xml", "x_trips.xml")
        assert kept.read_text().count("<tripinfo ") == arrived > 0
    assert not list(Path().glob("*trips.xml"))


@pytest.mark.slow
def test_a_mean_over_some_seeds_and_a_collision_are_marked(cli):
    noisy = sweep("step", "vtg", seeds=6, vary={"sensor.gap_noise": [0, 0.04]}, settings={"duration": 150}, out="noisy")
    count = noisy.table["settling_time_s_n"].iloc[1]
    assert 0 < count < 6
    assert "means of settling_time_s cover only the seeds" in " ".join(noisy.notes)
    assert f"(n={count})" in report("noisy").read_text()

    stop = sweep("step", "vtg", vary={"leader.new_speed": [19, 0]}, settings={"duration": 40}, out="stop")
    assert stop.table[["collided", "min_ttc_s"]].iloc[1].tolist() == [1, 0]
    assert stop.table["collided"].iloc[0] == 0
    assert "1 of 1" in cli("report", "stop").stdout
    for result, figure, mark in ((noisy, "settling_time_s", "only some seeds"), (stop, "min_ttc_s", "collision")):
        (key,) = result.grid.vary
        marked = [line for line in lines(result.table, figure, key).axes[0].lines if line.get_label() == mark]
        assert [line.get_ydata().tolist() for line in marked] == [[result.table[figure].iloc[1]]]
