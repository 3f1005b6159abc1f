"""Flows, trips, fuel and the fundamental diagram, against SUMO's own outputs and against theory."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import GAMES

from sumo_vtg import CTG, IDM, InputError, ResultWarning, animate, load_sweep, report, run, save, sweep
from sumo_vtg.measures.edie import edie_cells
from sumo_vtg.measures.road_log import SAMPLE, RoadLog
from sumo_vtg.roads.demand import Stream, poisson

SHORT = {"duration": 260, "warmup": 100, "road.merge_at": 400, "road.length": 900}


def records(path, tag):
    return pd.read_xml(path, xpath=f".//{tag}", parser="etree")


def test_flows_against_induction_loops():
    loops = '<instantInductionLoop id="a" lane="downstream_0" pos="200" file="loop.xml"/>'
    Path("loop.add.xml").write_text(f"<additional>{loops}</additional>")
    options = {"sumo_options": ["-a", str(Path("loop.add.xml").resolve())], "demand.trucks": 0.1}
    result = run("bottleneck", "robust-vtg", penetration=0.5, settings=SHORT | options)
    seen = records("loop.xml", "instantOut").query("state == 'enter' and time > 99.9")
    by_route = seen["vehID"].str.partition(".")[0].value_counts() * 3600 / 160
    ours = [result.summary[key] for key in ("mainline_veh_h", "ramp_veh_h", "outflow_veh_h")]
    assert ours == pytest.approx([by_route["main"], by_route["ramp"], by_route.sum()])
    assert by_route["ramp"] > 500
    assert result.summary["limited_by"] == "congestion"
    mainline = result.trajectories.query("time > 100 and position < 750 and vehicle.str.startswith('main')")
    queued = (mainline["speed"] < 15).groupby(mainline["time"]).sum() >= 5
    assert result.summary["queue_share"] == pytest.approx(queued.mean(), abs=0.1)
    cells = result.fundamental_diagram(cell_length=50, cell_time=20).query("time > 100 and 725 < position < 775")
    passed = seen["time"].between(cells["time"].min() - 10, cells["time"].max() + 10).sum()
    assert cells["flow_veh_h"].mean() == pytest.approx(passed * 180 / cells["time"].nunique(), rel=0.02)


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("merge", {"duration": 300, "demand.trucks": 0.1}),
        ("bottleneck", SHORT),
        (GAMES / "ramp.sumocfg", {"duration": 200, "step": 0.1}),
    ],
    ids=["merge", "bottleneck", "ramp"],
)
def test_trips_and_fuel_against_sumos_trip_output(scenario, settings):
    options = ["--tripinfo-output", str(Path("trips.xml").resolve()), "--tripinfo-output.write-unfinished"]
    options += ["--device.emissions.probability", "1", "--precision", "4"]
    ours = run(scenario, "vtg", penetration=0.5, settings=settings | {"sumo_options": options}).summary
    trips, emissions = records("trips.xml", "tripinfo"), records("trips.xml", "emissions")
    done = trips[trips["arrival"] > 0]
    assert len(done) == ours["arrived"] > 30
    assert ours["travel_time_s"] == pytest.approx(done["duration"].mean(), rel=1e-6)
    assert ours["time_loss_s"] == pytest.approx((done["timeLoss"] + done["departDelay"]).mean(), rel=0.01)
    assert ours["fuel_g_km"] == pytest.approx(emissions["fuel_abs"].sum() / trips["routeLength"].sum(), rel=0.02)
    assert ours["co2_g_km"] == pytest.approx(emissions["CO2_abs"].sum() / trips["routeLength"].sum(), rel=0.02)


@pytest.mark.parametrize("lanes", [1, 2])
def test_edie_on_a_uniform_ring(lanes):
    speed = (274 / 10 - 5 - 3) / CTG.time_gap
    settings = {"events": [], "duration": 200, "start.speed": speed, "road.lanes": lanes, "start.cars": 10 * lanes}
    cells = run("ring", "robust-vtg", settings=settings).fundamental_diagram(100, 60)
    assert cells["density_veh_km"].to_numpy() == pytest.approx([1000 * 10 / 274] * 12, rel=0.01)
    assert cells["flow_veh_h"].to_numpy() == pytest.approx([3600 * 10 * speed / 274] * 12, rel=0.01)


def test_edie_clips_a_trajectory_at_the_borders():
    table = pd.DataFrame({"time": [0, 20.0], "position": [0, 400.0], "vehicle": "a", "speed": 0.0, "lane": "a_0"})
    table["speed"] = 20.0
    cells = edie_cells(table, {"edges": [[0, 300, 2]], "aside": [], "lap": 300}, 150, 10)
    assert (cells["density_veh_km"] * 150 * 10 * 2 / 1000).tolist() == pytest.approx([7.5, 2.5, 5, 5])
    assert cells["speed_m_s"].tolist() == pytest.approx([20] * 4)


@pytest.mark.parametrize(
    ("scenario", "law", "settings", "cause"),
    [
        ("merge", "robust-vtg", {}, "demand"),
        ("merge", "robust-vtg", {"demand.ramp": 0, "demand.mainline": 4000}, "entry"),
        ("merge", "ctg", {"demand.ramp": 0}, "congestion"),
        ("bottleneck", "ploeg", SHORT, "congestion"),
        ("bottleneck", "robust-vtg", SHORT | {"road.lanes": 3}, "congestion"),
        (
            "merge",
            "robust-vtg",
            {"demand.ramp": 0, "demand.mainline": 700, "cruise.set_speed": 12, "warmup": 100},
            "demand",
        ),
        ("merge", "robust-vtg", {"duration": 70, "sumo_options": ["--max-depart-delay", "5"]}, None),
    ],
)
@pytest.mark.slow
def test_what_limited_the_outflow(scenario, law, settings, cause):
    assert run(scenario, law, settings=settings).summary.get("limited_by") == cause


def flow(rate, route="east", more='departSpeed="max"'):
    return f'<vType id="c" accel="1.5"/><flow id="f" type="c" route="{route}" end="900" vehsPerHour="{rate}" {more}/>'


@pytest.mark.parametrize(
    ("cars", "settings", "cause"),
    [
        (flow(1500), {"duration": 120}, "filling"),
        (flow(100), {"duration": 100}, "filling"),
        (flow(1500), {"duration": 220, "warmup": 100}, "demand"),
        (flow(1500, more='departSpeed="max" begin="160"'), {"duration": 260, "warmup": 150}, "filling"),
        (flow(3000, more='departSpeed="0"').replace("1.5", "0.6"), {"duration": 220, "warmup": 120}, "entry"),
        (flow(3000, "ab", 'departSpeed="0"'), {"duration": 400, "warmup": 200}, "congestion"),
    ],
)
def test_filling_and_a_slow_entry_are_told_from_the_demand_and_from_congestion(config, cars, settings, cause):
    result = run(config(cars), "robust-vtg", penetration=0.5, settings=settings)
    assert result.summary["limited_by"] == cause
    assert any("still filling" in note for note in result.notes) == (cause == "filling")
    is_served = result.summary["outflow_veh_h"] > 0.9 * result.summary["offered_veh_h"]
    assert is_served == (cause == "demand")


def test_a_queue_that_forms_at_the_end_is_not_called_the_demand():
    def block(traci, plugin):
        if traci.simulation.getTime() == 270:
            traci.lane.setMaxSpeed("downstream_0", 1)

    settings = {"demand.mainline": 1800, "duration": 300}
    assert run("merge", "robust-vtg", settings=settings).summary["limited_by"] == "demand"
    assert run("merge", "robust-vtg", settings=settings, watch=block).summary["limited_by"] == "unclear"


def test_a_sweep_of_a_filling_road_says_so(config):
    result = sweep(config(flow(1500)), "vtg", penetration=[1], seeds=1, settings={"duration": 100}, jobs=1)
    assert any("still filling" in note for note in result.notes)
    assert any("vtg may be higher" in finding for finding in result.findings)


def test_a_road_that_is_still_filling_is_warned_about():
    with pytest.warns(ResultWarning, match="still filling"):
        run("merge", penetration=0, settings={"demand.mainline": 800, "road.length": 3000, "duration": 200})


@pytest.mark.parametrize(("share", "demand"), [(0, 1700), (1, 2500)])
@pytest.mark.slow
def test_the_entrance_serves_a_demand_below_capacity_without_a_slow_zone(share, demand):
    result = run("bottleneck", "robust-vtg", penetration=share, settings={"demand.ramp": 0, "demand.mainline": demand})
    assert result.summary["limited_by"] == "demand"
    cells = result.fundamental_diagram()
    by_place = cells.groupby("position")["speed_m_s"].mean()
    assert by_place.iloc[0] > 0.9 * by_place.median()
    assert cells["speed_m_s"].min() > 15


def test_speed_spread_jerk_and_the_offered_flow_against_the_runs_own_files():
    result = run("merge", "vtg", penetration=0.5, settings={"duration": 200, "demand.mainline": 3000}, sumo_folder="s")
    table, departures = result.trajectories, records("s/cars.rou.xml", "vehicle")["depart"]
    jerk = table.groupby("vehicle")["acceleration"].apply(lambda rows: rows[1:].diff()[1:] / 0.1)
    assert result.summary["speed_std_m_s"] == pytest.approx(table["speed"].std(ddof=0))
    assert result.summary["rms_jerk_m_s3"] == pytest.approx(math.sqrt((jerk**2).mean()))
    assert result.summary["offered_veh_h"] == pytest.approx(departures.between(59.9, 199.9).sum() * 3600 / 140)


@pytest.mark.parametrize("scenario", ["merge", "step"])
def test_measures_look_as_far_as_their_own_range(scenario):
    def figures(**settings):
        share = 0 if scenario == "merge" else 1
        settings = {key.replace("_", "."): value for key, value in settings.items()} | {"duration": 100}
        return run(scenario, "ctg", penetration=share, settings=settings).summary["mean_min_ttc_s"]

    assert figures(sensor_range=40) == pytest.approx(figures()) == figures(sensor_range=900)
    assert figures(measure_range=15) != pytest.approx(figures())


def test_a_leader_beyond_that_range_counts_on_no_edge():
    result = run("merge", penetration=0, settings={"duration": 240})
    rows = result.trajectories.query("speed > leader_speed")
    drac = (rows["speed"] - rows["leader_speed"]) ** 2 / (2 * rows["gap"])
    assert result.summary["max_drac_m_s2"] == pytest.approx(drac[rows["gap"] <= 150].max())
    assert drac.max() > 2 * result.summary["max_drac_m_s2"]


def test_a_demand_of_points_is_poisson_with_that_rate():
    flow = [[100, 0], [700, 3600], [700, 1800]]
    times = np.array([time for seed in range(40) for time, _ in poisson(Stream("main", flow), 1000, seed)])
    assert np.histogram(times, [0, 100, 400, 700, 1000])[0] / 40 == pytest.approx([0, 75, 225, 150], rel=0.04)
    level = [[0, 2000], [50, 2000]]
    assert list(poisson(Stream("main", level), 99, 1)) == list(poisson(Stream("main", 2000.0), 99, 1))


@pytest.mark.parametrize("flow", [[[5, 100], [1, 100]], [1000, 2000], [[0, -1]], [], "many", True])
def test_a_bad_demand_is_refused(flow):
    with pytest.raises(InputError, match=r"demand.ramp = .*(in order|list of points)"):
        run("merge", settings={"demand.ramp": flow})


def test_humans_drive_the_trucks():
    result = run("merge", "vtg", settings={"duration": 300, "demand.trucks": 0.25})
    trucks = result.trajectories.query("law == 'human'")
    assert trucks["vehicle"].nunique() / result.summary["vehicles"] == pytest.approx(0.25, abs=0.08)
    assert 20 < trucks["speed"].max() <= 25


@pytest.mark.parametrize("scenario", ["merge", "waves", GAMES / "ramp.sumocfg"], ids=["merge", "waves", "ramp"])
def test_until_the_takeover_the_cars_are_driven_as_humans(scenario):
    settings = {"duration": 80, "takeover": 50, "step": 0.1}
    ours, humans = (run(scenario, "robust-vtg", penetration=x, settings=settings).trajectories for x in (0.5, 0))
    before, after = (table["time"] < 50.05 for table in (ours, humans)), ours.query("time > 50.05")
    pd.testing.assert_frame_equal(
        *(x[rows].drop(columns="law") for x, rows in zip((ours, humans), before, strict=True))
    )
    assert set(ours.query("time < 49.95")["law"]) == {"human"}
    assert (after["law"] == "robust-vtg").mean() == pytest.approx(0.5, abs=0.2)
    assert after["speed"].mean() != humans.query("time > 50.05")["speed"].mean()


@pytest.mark.slow
def test_one_car_dissolves_the_waves(cli):
    humans = run("waves", penetration=0).summary
    cli("run", "waves", "--law", "follower-stopper", "--out", "one")
    ours = pd.read_json("one/summary.json", typ="series")
    assert ours["controlled_vehicles"] == 1
    assert ours["before_speed_std_m_s"] == pytest.approx(humans["before_speed_std_m_s"])
    assert humans["before_speed_std_m_s"] > 2
    assert (humans["after_mean_speed_m_s"], humans["after_speed_std_m_s"]) == pytest.approx((3.33, 3.54), abs=0.15)
    assert ours["after_speed_std_m_s"] < 0.2 * humans["after_speed_std_m_s"]
    late = pd.read_csv("one/trajectories.csv").query("150 < time <= 300")["speed"]
    assert ours["before_speed_std_m_s"] == pytest.approx(late.std(), rel=0.01)
    assert "Before (150 to 300 s)" in Path("one/report.html").read_text()
    assert run("waves", penetration=1.0, settings={"takeover": 1, "duration": 2}).summary["controlled_vehicles"] == 22
    assert animate("waves.gif", scenario="waves", settings={"takeover": 2, "duration": 4}).stat().st_size


def test_peak_and_discharge_of_a_made_up_log():
    samples = np.zeros(3000, SAMPLE)
    samples["time"] = np.arange(1, 3001)
    samples["slow_upstream"][np.r_[400:500, 1500:3000]] = 9  # the first queue does not last
    passings = np.r_[np.arange(0.3, 1000, 3), np.arange(1000.3, 1500, 1.5), np.arange(1500.3, 3000, 2)]
    found = RoadLog(samples, passings[::2], passings[1::2], 60, 3000).capacity()
    expected = {"peak_flow_veh_h": 2400, "discharge_veh_h": 1800, "capacity_drop_pct": 25, "breakdown_s": 1501}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.003)


@pytest.mark.slow
def test_breakdown_ends_after_its_queue_or_says_that_it_found_none():
    settings = {"road.merge_at": 400, "road.length": 900, "queue_time": 400, "demand.ramp": 300}
    rising = sweep(
        "breakdown", penetration=0, seeds=1, settings=settings | {"demand.mainline": [[300, 900], [900, 2400]]}, jobs=1
    ).runs.iloc[0]
    assert rising["simulated_s"] == pytest.approx(rising["breakdown_s"] + 430, abs=30)
    assert 1400 < rising["discharge_veh_h"] < IDM_CAPACITY
    with pytest.warns(ResultWarning, match="only a lower bound"):
        light = run("breakdown", "vtg", settings=settings | {"duration": 400}).summary
    assert (light["discharge_veh_h"], light["capacity_drop_pct"], light["peak_is_lower_bound"]) == (None, None, 1)


IDM_CAPACITY = max(3600 * v / (5 + (2 + IDM.time_gap * v) / math.sqrt(1 - (v / 30) ** 4)) for v in range(1, 30))


@pytest.mark.slow
def test_a_sweep_says_which_laws_differ_and_which_it_cannot_rank():
    with pytest.warns(ResultWarning, match="fd-smc, robust-vtg only return the demand.*sweep motorway"):
        study = sweep("merge", "ctg,fd-smc,robust-vtg", penetration=[0, 1], seeds=4, out="out")
    table, runs = study.table.set_index("law"), study.runs.pivot(index="seed", columns="law", values="outflow_veh_h")
    assert table["limited_by"][["ctg", "fd-smc"]].tolist() == ["congestion", "demand"]
    assert table["ahead_of"][["ctg", "fd-smc", "robust-vtg"]].tolist() == ["", "ctg", "ctg"]
    assert study.rankings[0].endswith(("fd-smc ≈ robust-vtg > ctg.", "robust-vtg ≈ fd-smc > ctg."))
    assert table["change_vs_humans_pct"]["ctg"] == pytest.approx(100 * (runs["ctg"] / runs["human"] - 1).mean())
    assert "cannot rank them" in report("out").read_text()
    assert {"fundamental_diagram.png", "differences.csv"} <= {path.name for path in Path("out").iterdir()}


def test_a_fundamental_diagram_along_a_users_edges():
    config = Path(run("merge", settings={"duration": 100}, sumo_folder="s") and "s/run.sumocfg")
    save(run(config, "vtg", settings={"measure.edges": "upstream"}), "out")
    cells = pd.read_csv("out/fundamental_diagram.csv")
    assert cells["position"].nunique() == 6
    assert cells.query("time > 40")["speed_m_s"].mean() == pytest.approx(26, abs=3)
    with pytest.raises(InputError, match=r"measure\.edges"):
        run(config, "vtg").fundamental_diagram()


@pytest.mark.slow
def test_a_measure_of_ones_own(cli):
    Path("mine.py").write_text("def top_speed(run):\n    return run.trajectories['speed'].max()")
    flags = ["--laws", "vtg", "--penetration", "1", "--seeds", 2, "--set", "duration=70", "--out", "out"]
    cli("sweep", "merge", *flags, "--measures", "mine.py:top_speed")
    alone = run("merge", "vtg", seed=2, settings={"duration": 70}).trajectories["speed"].max()
    assert load_sweep("out").runs["top_speed"][1] == pytest.approx(alone)
    assert Path("out/own_measures.png").exists()
    Path("mine.py").write_text("def top_speed(run):\n    return 1")
    assert "top_speed" in cli("sweep", "merge", *flags, "--measures", "mine.py:top_speed", status=2).stderr


def test_measures_as_functions_and_their_faults():
    def measure(run):
        return {"ctg": {"rows": len(run.trajectories), "none": None}, "vtg": "text", "idm": {"tet_s": 1}}[run.label]

    runs = sweep("step", "ctg,vtg,idm,ploeg", measures=[measure], settings={"duration": 20}, jobs=1).runs
    assert runs["rows"][0] == 5 * 201
    for error, cause in zip(
        runs["error"][1:], ["returned str", "'tet_s' of a measure is taken", "KeyError"], strict=True
    ):
        assert cause in error
