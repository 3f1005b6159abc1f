"""Neither the transport nor what a step skips may change a result.

An unwatched run on a built-in road skips what it can, on the native transport. A watched one skips nothing that a user
could change, and makes public calls.
"""

import gc
import json
from pathlib import Path

import numpy as np
import pytest
from own_roads import Arterial, Parking, SlowAction, SpeedSign
from support import actuator, assert_same, needs_native

from sumo_vtg import LawError, ResultWarning, Simulation, compiled, run, save, sweep
from sumo_vtg.plugin import facts
from sumo_vtg.plugin.step import StepCycle
from sumo_vtg.simulation import sumo_engine
from sumo_vtg.sumo import native, transports
from sumo_vtg.sumo.launch import start_sumo
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.vehicles import Vehicles


class Plain:
    def acceleration(self, gap, speed, leader_speed):
        return 0.3 * (gap - 2 - 1.2 * speed) + 0.6 * (leader_speed - speed)


class Named:
    """With its car's name, it could make TraCI calls of its own."""

    def acceleration(self, gap, speed, leader_speed, vehicle):
        return 0.0


class Reckless:
    @compiled
    def acceleration(self, gap, speed, leader_speed):
        return 1.0


class Failing:
    @compiled
    def acceleration(self, gap, speed, leader_speed, time, set_speed):
        return np.nan if time > 40 and set_speed > 31 else -6.0 * (gap < 40)


def look(connection, plugin):
    pass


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
    "two limits and a signal": (Arterial, "vtg", 0.5, {"duration": 150}, "override_share"),
    "parking": (Parking, "vtg", 1, {"duration": 150}, "arrived"),
    "action step": (SlowAction, "ctg", 0.5, {"duration": 150}, "override_share"),
}


@pytest.mark.parametrize(("scenario", "law", "share", "settings", "at_stake"), RUNS.values(), ids=RUNS)
def test_a_run_is_the_same_as_one_in_which_nothing_is_skipped(scenario, law, share, settings, at_stake, monkeypatch):
    unwatched = run(scenario, law, penetration=share, settings=settings)
    # Have each leader checked too, on a road that is as open as it was.
    monkeypatch.setattr(facts, "_are_separate", lambda *_: False)
    monkeypatch.setattr(facts.RoadFacts, "is_open_road", property(lambda x: not x.has_signals))
    watched = run(scenario, law, penetration=share, settings=settings, watch=look)
    assert unwatched.summary[at_stake] > 0
    assert watched.transport == "libsumo-python"
    assert_same(unwatched, watched)


@pytest.mark.slow
@pytest.mark.parametrize(("law", "seed"), [("vtg", 1), ("robust-vtg", 2)])
def test_two_limits_and_a_signal_give_one_result_watched_or_not_on_every_transport(law, seed):
    first, *others = (
        run(Arterial, law, penetration=0.5, seed=seed, backend=backend, watch=watch)
        for backend in ("libsumo", "libsumo-python", "traci")
        for watch in (None, look)
    )
    assert (first.summary["simulated_s"], first.scenario.humans.awareness) == (600, 0.9)
    assert first.summary["override_causes"]["traffic signal"] > 0
    assert first.summary["backlog"] > 0
    for other in others:
        assert_same(first, other)


def test_cars_follow_each_of_two_speed_limits():
    table = run(Arterial, settings={"duration": 150, "flow": 600, "humans.speed_spread": 0}).trajectories
    fastest = table.groupby(table["lane"].str.rpartition("_")[0])["speed"].max()
    assert fastest["slow"] == pytest.approx(15, abs=0.01)
    assert 29 < fastest["fast"] <= 30


def test_a_roads_own_script_may_change_the_limit():
    table = run(SpeedSign, settings={"duration": 80, "humans.speed_spread": 0}).trajectories
    assert table["speed"][table["time"] < 40].max() < 15.01 < 25 < table["speed"].max()


def test_braking_for_a_signal_is_not_counted_as_making_room():
    summary = run(Arterial, settings={"duration": 150, "lanes": 1}).summary
    assert summary["override_causes"]["traffic signal"] > 0
    assert summary["yield_share"] == 0


@pytest.mark.parametrize(
    ("scenario", "arguments", "expected"),
    [
        ("merge", {}, {"has_separate_lanes", "has_one_speed_limit", "is_undisturbed"}),
        ("ring", {}, {"has_separate_lanes", "has_one_speed_limit", "is_undisturbed"}),
        ("merge", {"watch": look}, {"has_separate_lanes", "has_one_speed_limit"}),
        ("merge", {"settings": {"sumo_options": ["--lateral-resolution", "1"]}}, {"has_one_speed_limit"}),
        ("merge", {"law": Named()}, {"has_separate_lanes", "has_one_speed_limit"}),
        (Arterial, {}, {"has_separate_lanes", "has_signals", "is_undisturbed"}),
        (Parking, {}, {"has_separate_lanes", "has_signals"}),
        (SpeedSign, {}, {"has_separate_lanes", "has_one_speed_limit"}),
    ],
)
def test_the_facts_follow_from_what_was_loaded(scenario, arguments, expected, monkeypatch):
    found = []
    monkeypatch.setattr("sumo_vtg.plugin.plugin.find_facts", lambda *x: found.append(facts.find_facts(*x)) or found[0])
    run(scenario, **arguments | {"settings": {"duration": 1, **arguments.get("settings", {})}})
    assert {name for name, holds in vars(found[0]).items() if holds} == expected


def test_an_undisturbed_road_is_asked_for_its_cars_only_after_an_event(monkeypatch):
    calls, call = [], Link.call
    monkeypatch.setattr(Link, "call", lambda link, name, *rest: calls.append(name) or call(link, name, *rest))
    summary = run("merge", settings={"duration": 100}).summary
    assert 0 < calls.count("vehicle.getIDList") <= summary["vehicles"] + summary["arrived"] + 2
    calls.clear()
    run("merge", settings={"duration": 100}, watch=look)
    assert calls.count("vehicle.getIDList") >= 1000


@pytest.fixture
def unchecked():
    """The native functions are looked for and checked anew, in this test and after it."""
    transports._checked_functions.cache_clear()
    yield
    transports._checked_functions.cache_clear()


@needs_native
def test_the_native_transport_can_be_switched_off_and_is_named_in_the_manifest():
    runs = [run("merge", settings={"duration": 40}, backend=backend) for backend in (None, "libsumo-python", "traci")]
    assert [each.transport for each in runs] == ["libsumo-native", "libsumo-python", "traci"]
    assert runs[0].summary == runs[1].summary == runs[2].summary
    assert json.loads((save(runs[0]).parent / "manifest.json").read_text())["transport"] == "libsumo-native"


@needs_native
@pytest.mark.slow
def test_a_sweeps_manifest_names_each_transport_that_it_has_used():
    for seeds, backend in enumerate((None, "libsumo-python"), 1):
        sweep("merge", "vtg", penetration=1, seeds=seeds, settings={"duration": 5}, backend=backend, out="out")
    assert json.loads(Path("out/manifest.json").read_text())["transports"] == ["libsumo-native", "libsumo-python"]


@needs_native
def test_another_sumo_does_without_the_native_transport(unchecked, monkeypatch):
    summary = run("merge", settings={"duration": 100}).summary
    transports._checked_functions.cache_clear()
    monkeypatch.setattr(native, "TESTED_VERSION", "SUMO 0.")
    other = run("merge", settings={"duration": 100})
    assert (other.transport, other.summary) == ("libsumo-python", summary)


@needs_native
@pytest.mark.parametrize(
    ("function", "wrong"),
    [
        ("FuelConsumption", native._SYMBOLS["CO2Emission"]),
        ("speed", "_ZNK9MSVehicle15getAccelerationEv"),
        ("speed_timeline", "_ZNK9MSVehicle10Influencer12getSpeedModeEv"),  # it sets nothing
    ],
)
def test_native_functions_that_answer_otherwise_are_not_used(unchecked, monkeypatch, function, wrong):
    monkeypatch.setitem(native._SYMBOLS, function, wrong)
    with pytest.warns(ResultWarning, match="C.. functions do not answer as its Python functions do"):
        assert run("merge", settings={"duration": 5}).transport == "libsumo-python"


def test_teleports_are_seen(monkeypatch):
    monkeypatch.setattr(sumo_engine, "_sumo_options", lambda *_: ["--time-to-teleport", "2"])
    unwatched, watched = (run("merge", "ctg", settings=JAMMED, watch=watch).summary for watch in (None, look))
    assert unwatched["teleports"] > 0
    assert unwatched == watched


def test_a_law_that_fails_is_reported_with_its_car():
    with pytest.raises(LawError, match="gave NaN for car") as unwatched_error:
        run("merge", Failing())
    with pytest.raises(LawError) as error:
        run("merge", Failing(), watch=look)
    assert str(unwatched_error.value) == str(error.value)
    car = str(error.value).split("'")[1]
    speeds = {}
    run("merge", Reckless(), settings={"duration": 45}, watch=lambda sumo, _: speeds.update(limits(sumo)))
    assert speeds[car] > 31


def limits(sumo):
    return {name: sumo.vehicle.getAllowedSpeed(name) for name in sumo.vehicle.getIDList()}


def test_a_finished_run_leaves_no_plugin_behind():
    def plugins():
        gc.collect()
        return sum(type(item) is StepCycle for item in gc.get_objects())  # isinstance raises on a dead weak proxy

    before = plugins()
    for _ in range(3):
        run("merge", settings={"duration": 5})
        with Simulation("merge") as simulation:
            simulation.step()
    del simulation
    assert plugins() <= before


@pytest.mark.parametrize("is_native", [pytest.param(True, marks=needs_native), False])
def test_leaders_are_found_by_names_of_any_length(config, is_native):
    names = ["a" * length for length in (1, 7, 8, 9, 14, 15, 16, 90)] + ["a" * 8 + "b", "b" + "a" * 8, "väg→1"]
    cars = [f'<vehicle id="{x}" route="long" depart="0" departPos="{900 - 60 * i}"/>' for i, x in enumerate(names)]
    with start_sumo(config("".join(cars)), [], "libsumo") as sumo:
        for _ in range(20):
            sumo.simulationStep()
        ids, link = sumo.vehicle.getIDList(), Link(sumo)
        vehicles = native.NativeVehicles(link, 100, native.find_functions(sumo)) if is_native else Vehicles(link, 100)
        vehicles.track(ids, {name: i for i, name in enumerate(ids)}, ids)
        speeds, distances, leaders = np.empty(len(ids)), np.empty(len(ids)), np.full(len(ids), 99)
        vehicles.read_motion(speeds, distances, leaders)
        assert {name: ids[at] for name, at in zip(ids, leaders, strict=True) if at >= 0} == dict(
            zip(names[1:], names, strict=False)
        )
        assert speeds.tolist() == [sumo.vehicle.getSpeed(name) for name in ids]
        assert distances[leaders >= 0].tolist() == [x[1] for x in map(sumo.vehicle.getLeader, ids) if x and x[0]]
        assert vehicles.read("CO2Emission").tolist() == list(map(sumo.vehicle.getCO2Emission, ids))
        assert vehicles.read("CO2Emission").sum() > 0
