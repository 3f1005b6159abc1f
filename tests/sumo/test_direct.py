"""On a road of our own, compiled loops call libsumo's C++ functions. Python's calls are the independent answer."""

import gc
import platform
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from support import actuator

from sumo_vtg import LawError, compiled, run
from sumo_vtg.plugin.cycle import Cycle
from sumo_vtg.roads import simulation
from sumo_vtg.sumo import direct
from sumo_vtg.sumo.columns import Columns
from sumo_vtg.sumo.launch import start_sumo
from sumo_vtg.sumo.link import Link

pytestmark = [
    pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="only for Linux on x86-64"),
    pytest.mark.skipif(f"SUMO {version('libsumo')}" != direct._VERSION, reason="only for one version of SUMO"),
]


class Plain:
    def acceleration(self, gap, speed, leader_speed):
        return 0.3 * (gap - 2 - 1.2 * speed) + 0.6 * (leader_speed - speed)


class Reckless:
    @compiled
    def acceleration(self, gap, speed, leader_speed):
        return 1.0


class Failing:
    @compiled
    def acceleration(self, gap, speed, leader_speed, time, set_speed):
        return np.nan if time > 40 and set_speed > 31 else -6.0 * (gap < 40)


JAMMED = {"demand.ramp": 900, "duration": 150}
UNGUARDED = {"duration": 60, "guard": False, "limits.emergency_decel": 1}
RUNS = {
    "overrides": ("merge", "ctg", 1, JAMMED, "override_share"),
    "humans": ("merge", "vtg", 0, JAMMED, "backlog"),
    "lanes": ("merge", "vtg", 0.6, JAMMED | {"road.lanes": 2, "demand.trucks": 0.1}, "yield_share"),
    "detector": ("bottleneck", "robust-vtg", 0.5, {"duration": 200, "warmup": 100.05}, "outflow_veh_h"),
    "python": ("merge", Plain(), 0.8, {"duration": 90, "sensor.gap_noise": 0.3}, "outflow_veh_h"),
    "radio": ("merge", "ploeg", 0.7, {"duration": 90, "radio.loss": 0.3}, "fallback_share"),
    "filter": ("merge", "ctg", 1, JAMMED | actuator(0.3, 0.2) | {"safety.filter": True}, "filter_share"),
    "slowDown": ("merge", "vtg", 1, {"duration": 90, "command": "slowDown"}, "outflow_veh_h"),
    "takeover": ("merge", "vtg", 1, {"duration": 90, "takeover": 40}, "outflow_veh_h"),
    "events": ("ring", "vtg", 0.5, {"duration": 320}, "outflow_veh_h"),
    "crashes": ("ring", Reckless(), 1, UNGUARDED, "collisions"),
    "crashes in two lanes": ("ring", Reckless(), 1, UNGUARDED | {"road.lanes": 2, "duration": 120}, "collisions"),
    "empty": ("merge", "vtg", 1, {"duration": 400, "demand.mainline": 40, "demand.ramp": 10}, "arrived"),
}


@pytest.mark.parametrize(("scenario", "law", "share", "settings", "at_stake"), RUNS.values(), ids=RUNS)
def test_a_run_is_the_same_as_one_in_which_the_plugin_assumes_nothing(scenario, law, share, settings, at_stake):
    ours, careful = (
        run(scenario, law, penetration=share, settings=settings, watch=watch) for watch in (None, lambda *_: None)
    )
    assert ours.summary[at_stake] > 0
    assert ours.summary == careful.summary
    pd.testing.assert_frame_equal(ours.trajectories, careful.trajectories, check_exact=True)


def test_most_steps_skip_the_events_and_another_sumo_does_without(monkeypatch):
    steps, see_step = [], Cycle.see_step
    monkeypatch.setattr(Cycle, "see_step", lambda *arguments: steps.append(1) or see_step(*arguments))
    summary = run("merge", settings={"duration": 100}).summary
    assert 0 < len(steps) <= summary["vehicles"] + summary["arrived"] + 1

    steps.clear()
    monkeypatch.setattr(direct, "_VERSION", "SUMO 0.")
    assert run("merge", settings={"duration": 100}).summary == summary
    assert len(steps) == 1000


def test_teleports_are_seen(monkeypatch):
    def impatient(config, options, *more):
        return start_sumo(config, ["--time-to-teleport", "2"], *more)

    monkeypatch.setattr(simulation, "start_sumo", impatient)
    ours, careful = (run("merge", "ctg", settings=JAMMED, watch=watch).summary for watch in (None, lambda *_: None))
    assert ours["teleports"] > 0
    assert ours == careful


def test_a_law_that_fails_is_reported_with_its_car():
    with pytest.raises(LawError, match="gave NaN for car") as direct_error:
        run("merge", Failing())
    with pytest.raises(LawError) as error:
        run("merge", Failing(), watch=lambda *_: None)
    assert str(direct_error.value) == str(error.value)
    car = str(error.value).split("'")[1]
    speeds = {}
    run("merge", Reckless(), settings={"duration": 45}, watch=lambda sumo, _: speeds.update(limits(sumo)))
    assert speeds[car] > 31


def limits(sumo):
    return {name: sumo.vehicle.getAllowedSpeed(name) for name in sumo.vehicle.getIDList()}


def test_a_finished_run_leaves_no_plugin_behind():
    def plugins():
        gc.collect()
        return sum(type(item) is Cycle for item in gc.get_objects())  # isinstance raises on a dead weak proxy

    before = plugins()
    for _ in range(3):
        run("merge", settings={"duration": 5})
    assert plugins() <= before


@pytest.mark.parametrize("longest", [15, 16])
def test_leaders_are_found_by_names_of_any_length(config, longest):
    names = ["a" * length for length in (1, 7, 8, 9, 14, longest)] + ["a" * 8 + "b", "b" + "a" * 8, "väg→1"]
    cars = [f'<vehicle id="{x}" route="long" depart="0" departPos="{900 - 60 * i}"/>' for i, x in enumerate(names)]
    with start_sumo(config("".join(cars)), [], "libsumo") as sumo:
        for _ in range(20):
            sumo.simulationStep()
        ids, columns = sumo.vehicle.getIDList(), Columns(Link(sumo), 100, is_sealed=True)
        columns.enrol(ids, {name: i for i, name in enumerate(ids)}, np.arange(len(ids)) * 20, ids)
        assert (columns.handle is direct.NO_HANDLE) == (longest > 15)
        readings, leaders = np.empty((2, len(ids))), np.full(len(ids), 99)
        if longest > 15:
            columns.read_motion(readings, leaders)
        else:
            direct.read_motion(columns.handle, columns.reach, readings, leaders)
        assert {name: ids[at] for name, at in zip(ids, leaders, strict=True) if at >= 0} == dict(
            zip(names[1:], names, strict=False)
        )
        assert readings[0].tolist() == [sumo.vehicle.getSpeed(name) for name in ids]
        assert readings[1, leaders >= 0].tolist() == [x[1] for x in map(sumo.vehicle.getLeader, ids) if x and x[0]]
        assert columns.emissions()[1] == sum(map(sumo.vehicle.getCO2Emission, ids)) > 0
