"""Laws that know the road, and strategies that watch a sweep."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import GAMES

from sumo_vtg import IDM, InputError, ResultWarning, Simulation, TrafficAdaptive, compiled, run, stability, sweep
from sumo_vtg.laws import Timing

ROADSIDE = {"roadside.range": 300, "roadside.period": 5}
KEYS = ["position", "lane", "speed_ahead", "flow_ahead"]


def told(scenario, settings, **options):
    """Return a run, and its trajectories with what the law was told in each row."""
    rows = []

    class Notes:
        runs_without_leader = True

        def acceleration(
            self, gap, speed, leader_speed, time, vehicle, set_speed, position, lane, speed_ahead, flow_ahead
        ):
            rows.append((round(time, 3), vehicle, set_speed, position, lane, speed_ahead, flow_ahead))
            return 0.2 * (gap - 3 - 1.2 * speed) + 0.8 * (leader_speed - speed)

    result = run(scenario, Notes, settings=settings | ROADSIDE, **options)
    columns = ["time", "vehicle", "set_speed", "told_position", "told_lane", "speed_ahead", "flow_ahead"]
    notes = pd.DataFrame(rows, columns=columns).drop_duplicates(["time", "vehicle"], keep="last")
    return result, result.trajectories.round({"time": 3}).merge(notes)


@pytest.mark.parametrize(
    ("scenario", "settings", "options", "lanes"),
    [
        ("merge", {"duration": 61, "road.lanes": 2, "demand.ramp": 900}, {"penetration": 0.6}, 2),
        ("ring", {"duration": 61, "road.length": 400}, {}, 1),
        ("cut-in", {}, {}, 1),
    ],
)
def test_the_inputs_are_those_of_the_trajectories(scenario, settings, options, lanes):
    result, rows = told(scenario, settings, **options)
    rows = rows[rows["time"] > 0]
    np.testing.assert_allclose(rows["told_position"], rows["position"], atol=1e-6)
    wanted_lanes = rows["lane"].str[-1].astype(int) if result.scenario.is_road else 0
    assert (rows["told_lane"] == wanted_lanes).all()
    everybody, lap = result.trajectories.round({"time": 3}), result.road.get("lap") or np.inf
    if result.scenario.is_road:
        everybody = everybody[~everybody["lane"].isin(result.road["aside"])]
    end = 1000 if scenario == "merge" else np.inf
    reports = rows[rows["time"] % 5 == 0]
    assert len(reports) > 20
    for car in reports.itertuples():
        others = everybody[everybody["time"] == car.time]
        ahead = others["speed"][((others["position"] - car.position) % lap).between(1e-9, 300)]
        assert car.speed_ahead == pytest.approx(ahead.mean() if len(ahead) else car.set_speed)
        assert car.flow_ahead == pytest.approx(3600 * ahead.sum() / lanes / min(300, end - car.position))
    assert rows.groupby(["vehicle", rows["time"] // 5])["flow_ahead"].nunique().max() == 1


class Anticipates:
    @compiled
    def acceleration(self, gap, speed, leader_speed, position, lane, speed_ahead, flow_ahead):
        time_gap = 1.2 + 0.2 * lane + 0.3 * (position > 200) + flow_ahead / 1e4
        return 0.2 * (gap - 3 - time_gap * speed) + 0.8 * (leader_speed - speed) + 0.1 * (speed_ahead - speed)


@pytest.mark.parametrize(("scenario", "settings"), [("merge", {"duration": 30}), ("cut-in", {"followers": 6})])
def test_a_compiled_law_and_a_caller_get_the_same(scenario, settings):
    with Simulation(scenario, Anticipates, settings=settings | ROADSIDE) as simulation:
        while not simulation.done:
            cars = simulation.observe(*KEYS)
            names = cars.pop("vehicle")
            simulation.step(dict(zip(names, Anticipates().acceleration(**cars), strict=True)))
        everybody = simulation.observe(*KEYS, humans=True)
    stepped, whole = simulation.result().trajectories, run(scenario, Anticipates, settings=settings | ROADSIDE)
    np.testing.assert_allclose(stepped["speed"], whole.trajectories["speed"], atol=1e-7)
    last = stepped[stepped["time"] == stepped["time"].max()].set_index("vehicle")["position"]
    np.testing.assert_allclose(everybody["position"], last[everybody["vehicle"]], atol=1e-6)


def test_a_law_for_arrays_gets_them_too():
    class ForAll:
        def accelerations(self, gap, speed, leader_speed, position, lane, speed_ahead, flow_ahead):
            return Anticipates().acceleration(gap, speed, leader_speed, position, lane, speed_ahead, flow_ahead)

    settings = {"duration": 30, "road.lanes": 2} | ROADSIDE
    first, second = (run("merge", law, settings=settings).trajectories["speed"] for law in (ForAll, Anticipates))
    np.testing.assert_allclose(first, second, atol=1e-7)


def test_a_users_network_needs_its_edges_for_the_traffic_ahead():
    with pytest.raises(InputError, match="speed_ahead needs to know the road.*measure.edges"):
        run(GAMES / "ramp.sumocfg", Anticipates, settings={"duration": 5, "step": 0.1})
    assert run(GAMES / "ramp.sumocfg", "traffic-adaptive", settings={"duration": 20, "step": 0.1}).summary["vehicles"]


def test_a_verdict_says_what_it_covers():
    with pytest.raises(InputError, match="hears of cars far ahead"):
        stability(Anticipates)
    found, plain = (stability(law, speeds=[5, 20], maps=False) for law in ("traffic-adaptive", "idm"))
    assert "at position 0 only" in found.verdict
    np.testing.assert_allclose(found.speeds["gain"], plain.speeds["gain"], rtol=1e-6)
    with pytest.warns(ResultWarning, match="roadside.range has no effect"):
        run("step", "vtg", settings={"roadside.range": 10})


@pytest.mark.parametrize(
    ("average", "speed", "position", "factors"),
    [
        (25, 25, 0, (1, 1, 1)),
        (25, 20, 0, (1, 1, 0.7)),
        (10, 5, 0, (1, 1, 1)),
        (25, 20, 150, (0.7, 1.5, 1)),
        (5, 10, 150, (0.5, 2, 1)),
        (5, 10, 0, (0.5, 2, 1)),
    ],
)
def test_traffic_adaptive_is_an_idm_with_the_factors_of_its_state(average, speed, position, factors):
    law = TrafficAdaptive(bottleneck_start=100, bottleneck_end=200).for_a_car(Timing())
    law.average = average
    time_gap, accel, decel = np.multiply([IDM.time_gap, IDM.accel, IDM.decel], factors)
    wanted = IDM(time_gap=time_gap, accel=accel, decel=decel).acceleration(30, speed, speed - 2)
    assert law.acceleration(30, speed, speed - 2, set_speed=40, position=position) == pytest.approx(wanted)
    assert law.average == pytest.approx(speed + (average - speed) * np.exp(-0.1 / 5))


@pytest.mark.parametrize(("scenario", "zone"), [("merge", (300, 1050)), ("lane-drop", (1500, 2100)), ("ring", None)])
def test_a_built_in_road_tells_it_of_the_bottleneck(scenario, zone):
    result = run(scenario, "traffic-adaptive", settings={"duration": 1})
    about = result.law.describe(result.scenario)
    assert (about.get("bottleneck_start"), about.get("bottleneck_end")) == (zone or (None, None))


STRATEGY = """
seen = set()
def every_second_car(connection, plugin):
    for name in plugin.controlled:
        if name not in seen:
            seen.add(name)
            plugin.set_time_gap(name, 2.0) if len(seen) % 2 else plugin.release(name)
def fails(connection, plugin):
    return {}["key"]
"""


def test_a_watch_acts_afresh_in_each_run_of_a_sweep(cli):
    Path("strategy.py").write_text(STRATEGY)
    study = "merge", "--set", "duration=80", "--penetration", 1
    watch, seeds = (
        ("--watch", "strategy.py:every_second_car"),
        ("--laws", "vtg", "--seeds", 2, "--jobs", 1, "--out", "study"),
    )
    assert "The watch every_second_car acted" in " ".join(cli("sweep", *study, *seeds, *watch).stdout.split())
    row = pd.read_csv("study/runs.csv").iloc[1]
    alone = json.loads(cli("run", *study, "--seed", 2, *watch, "--json").stdout)
    assert row["released_vehicles"] == alone["released_vehicles"] == alone["vehicles"] // 2
    assert row["mean_speed_m_s"] == pytest.approx(alone["mean_speed_m_s"], rel=1e-10)
    assert "the watch's fingerprint" in cli("sweep", *study, *seeds, status=2).stderr
    Path("strategy.py").write_text(STRATEGY.replace("2.0", "1.5"))
    assert "the watch's fingerprint" in cli("sweep", *study, *seeds, *watch, status=2).stderr


def test_a_watch_that_fails_or_cannot_act_is_named(cli):
    Path("strategy.py").write_text(STRATEGY)
    error = cli("run", "ring", "--watch", "strategy.py:fails", status=1).stderr
    assert "The watch fails failed at 0.1 s: strategy.py, line 9: KeyError" in " ".join(error.split())
    failed = sweep("ring", "vtg", penetration=1, seeds=1, watch="strategy.py:fails").failed
    assert "--watch strategy.py:fails" in failed["command"].iloc[0]
    with pytest.raises(InputError, match="runs in the platoon engine"):
        sweep("step", watch=print)
