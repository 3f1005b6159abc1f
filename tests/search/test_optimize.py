"""`optimize`."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, actuator, manual_file, slow_but_for, wait_for

from sumo_vtg import InputError, load_scenario, optimize, report, run, sweep, worst_case
from sumo_vtg.runs.loading import built_in_names
from sumo_vtg.runs.writing import scenario_toml

STEP = {"duration": 40, "followers": 1}
TIME_GAP = {"law.time_gap": (0.5, 6)}
ROAD = {"duration": 100, "warmup": 50, "road.merge_at": 300, "road.length": 700}


def least_stable_time_gap(k1, k2, step=0.1):
    """The sampled loop's gain stays under 1 at low frequencies if k1 τ² + (2 k2 + step k1) τ ≥ 2."""
    b = 2 * k2 + step * k1
    return (math.sqrt(b * b + 8 * k1) - b) / (2 * k1)


@pytest.mark.parametrize("case", slow_but_for([(0.23, 0.07, 1), (0.5, 1.0, 2), (0.1, 0.4, 3)], (0.5, 1.0, 2)))
def test_it_finds_the_least_stable_time_gap(case):
    k1, k2, seed = case
    settings = STEP | {"law.k1": k1, "law.k2": k2}
    result = optimize(
        "step",
        "ctg",
        vary=TIME_GAP,
        minimize="min_gap_m",
        require="string-stable",
        budget=12,
        settings=settings,
        first_seed=seed,
    )
    assert 0.999 <= result.best["law.time_gap"] / least_stable_time_gap(k1, k2) <= 1.02
    table = result.candidates
    assert table["simulated"].sum() == 12
    assert table["simulated"].equals(table["failed"].isna())
    stored = [json.loads(path.read_text()) for path in result.folder.glob("runs/*.json")]
    assert sum("min_gap_m" in record["figures"] for record in stored) == 12 + 2 * 5
    assert run(result.folder / "best.toml").summary["min_gap_m"] == pytest.approx(result.summary["value"])


def test_it_finds_the_optimum_of_a_users_measure_over_whole_numbers_and_a_bound():
    def cost(run):
        return (run.scenario.followers - 3) ** 2 + (run.scenario.actuator.lag - 0.3) ** 2

    vary = {"followers": "1:8:1", "actuator.lag": "0:1"}
    result = optimize(
        "step", vary=vary, minimize="cost", require=["actuator.lag>=0.5"], measures=[cost], settings={"duration": 15}
    )
    assert result.best == {"followers": 3, "actuator.lag": pytest.approx(0.55, abs=0.05)}
    assert set(result.candidates["followers"]) <= set(range(1, 9))
    assert load_scenario(result.folder / "best.toml").followers == 3


def test_a_small_budget_keeps_a_place_for_the_edge():
    result = optimize(
        "step", "ctg", vary=TIME_GAP, minimize="law.time_gap", require="string-stable", budget=4, settings=STEP
    )
    assert result.best["law.time_gap"] == pytest.approx(least_stable_time_gap(0.23, 0.07), rel=0.02)


@pytest.mark.slow
def test_a_winner_on_the_edge_of_a_crash_passes_a_full_search():
    arguments = {"maximize": "actuator.delay", "require": "crash-free", "budget": 4, "seeds": 1, "fresh_seeds": 1}
    result = optimize("merge", "fd-smc", vary={"actuator.delay": (0, 1)}, settings=ROAD, **arguments)
    assert result.best["actuator.delay"] > 0.1
    assert worst_case(scenario=result.folder / "best.toml").summary["verdict"] == "none found"


def test_crash_free_in_a_platoon():
    arguments = {"vary": TIME_GAP, "minimize": "law.time_gap", "budget": 20}
    assert "Cars collided" in " ".join(optimize("hard-braking", "ctg", **arguments).notes)
    best = optimize("hard-braking", "ctg", require="crash-free", **arguments).best["law.time_gap"]
    verdicts = [run("hard-braking", "ctg", settings={"law.time_gap": x}).summary["verdict"] for x in (best, 0.8 * best)]
    assert verdicts == ["avoided", "crashed"]


@pytest.mark.slow
def test_on_a_road_the_value_is_that_of_fresh_seeds_and_the_guard_hides_no_crash():
    settings = ROAD | actuator(0.1, 0.2) | {"law.k2": 0.5}
    result = optimize(
        "bottleneck",
        "ctg",
        vary={"law.time_gap": (0.3, 2)},
        maximize="outflow_veh_h",
        require="crash-free",
        budget=3,
        fresh_seeds=2,
        penetration="50%",
        settings=settings,
    )
    assert "without SUMO's guard" in result.candidates["cause"].dropna().iloc[0]
    found = result.summary
    assert (found["seeds"], found["fresh_seeds"]) == ([1, 2], [3, 4])
    fresh = sweep(result.folder / "best.toml", "best,ctg", seeds=2, first_seed=3).table.set_index("law")
    assert [found["value"], found["default_value"]] == pytest.approx(fresh["outflow_veh_h"][["best", "ctg"]].tolist())
    assert found["value_ci95"] == pytest.approx(fresh["outflow_veh_h_ci95"]["best"])
    assert found["search_value"] == pytest.approx(
        sweep(result.folder / "best.toml", seeds=2, out="same").table["outflow_veh_h"][0]
    )


@pytest.mark.parametrize("require", slow_but_for(["string-stable", "min_gap_m>=500"], "min_gap_m>=500"))
def test_it_says_which_requirement_failed(cli, require):
    arguments = ["--vary", "law.time_gap=0.5:1", "--minimize", "min_gap_m", "--budget", 3, "--set", "duration=20"]
    done = cli(
        "optimize", "step", "--law", "ctg", *arguments, "--require", f"crash-free,{require}", "--out", "out", status=1
    )
    assert f"No candidate meets the requirement {require}." in done.stdout
    assert json.loads(Path("out/summary.json").read_text())["best"] is None
    assert Path("out/report.html").exists()
    assert not Path("out/best.toml").exists()


def test_weights_with_no_solution_are_refused_without_a_run():
    result = optimize("step", "vtg", vary={"law.gamma": (0.05, 1)}, minimize="law.gamma", budget=6, settings=STEP)
    refused = result.candidates.query("failed == 'valid settings'")
    assert not refused["simulated"].any()
    assert 0 < result.best["law.gamma"] - refused["law.gamma"].max() < 0.01


@pytest.mark.slow
def test_killed_and_resumed_it_ends_with_the_same_answer(cli):
    Path("mine.py").write_text(
        manual_file("safety.md", "my_law.py").replace("1.2 * speed", "self.tau * speed")
        + "\n    def __init__(self, tau=1.2):\n        self.tau = tau\n"
    )
    arguments = ["optimize", "step", "--law", "mine.py:Smooth", "--vary", "law.tau=0.3:3", "--minimize", "min_gap_m"]
    arguments += ["--require", "string-stable", "--budget", "24", "--json"]
    whole = json.loads(cli(*arguments, "--out", "whole", "--jobs", 2).stdout)
    with subprocess.Popen([Path(sys.executable).with_name("sumo-vtg"), *arguments, "--out", "cut"]) as process:
        wait_for(lambda: len(list(Path("cut").glob("runs/*.json"))) > 15)
        process.kill()
    assert "unfinished" in report("cut").read_text()
    stored = {path: path.stat().st_mtime_ns for path in Path("cut").glob("runs/*.json")}
    assert json.loads(cli(*arguments, "--out", "cut").stdout) == whole
    assert stored == {path: path.stat().st_mtime_ns for path in stored}
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{folder}/candidates.csv") for folder in ("whole", "cut")))
    assert whole["best"]["law.tau"] == pytest.approx(least_stable_time_gap(0.2, 0.8), rel=0.02)
    Path("mine.py").write_text(Path("mine.py").read_text().replace("0.8", "0.9"))
    assert "has changed" in cli(*arguments, "--out", "cut", status=2).stderr


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer():
    from distributed import Client, LocalCluster

    arguments = {"vary": TIME_GAP, "minimize": "min_gap_m", "require": "string-stable", "budget": 5, "settings": STEP}
    with LocalCluster(n_workers=1, threads_per_worker=2, dashboard_address=None) as cluster, Client(cluster) as client:
        remote = optimize("step", "ctg", scheduler=client, out="remote", **arguments)
    assert remote.summary == optimize("step", "ctg", out="local", **arguments).summary


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": {}}, "at least one setting"),
        ({"vary": {"law.time_gap": "1,2"}}, "Write it as 0.5:2"),
        ({"vary": {"law.time_gap": "2:1"}}, "up to a larger one"),
        ({"vary": {"law.time_gab": "1:2"}}, "law.time_gap"),
        ({"vary": {"followers": "1:8"}}, "followers"),
        ({"maximize": "min_gap_m"}, "either --maximize or --minimize"),
        ({"minimize": "min_gap"}, "min_gap_m"),
        ({"require": "string-stabel"}, "string-stable"),
        ({"require": "min_gap_m=2"}, "A bound is written"),
        ({"require": "verdict>=2"}, "no number called 'verdict'"),
        ({"budget": 0}, "above 0"),
        ({"law": "ploeg", "require": "string-stable", "settings": {"radio.loss": 0.5}}, "no linear form"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    usual = {"law": "ctg", "vary": TIME_GAP, "minimize": "min_gap_m", "settings": STEP}
    with pytest.raises(InputError, match=cause):
        optimize("step", **usual | arguments)


@pytest.mark.parametrize("source", [*built_in_names(), ROOT / "tests/format-1/scenario.toml", "my_road.py:MyRoad"])
def test_a_scenario_that_is_written_reads_back_the_same(source):
    Path("my_road.py").write_text(manual_file("own-road.md", "my_road.py"))
    settings = {"cars": "audi-a6,human", "sensor.range": 1e300, "variants.a-0.5": {"name": "vtg", "rho_u": 0.5}}
    scenario = load_scenario(source, settings)
    Path("folder").mkdir()
    Path("folder/written.toml").write_text(scenario_toml(scenario, "Two\nlines", str(source)))
    assert load_scenario("folder/written.toml").model_dump(exclude={"name"}) == scenario.model_dump(exclude={"name"})
