"""Every state that a car can be in, on both back ends."""

import warnings

import pytest
from support import car, steps

from sumo_vtg import ResultWarning, attach, run
from sumo_vtg.sumo.launch import start_sumo

SLOW = {"cruise.set_speed": 7}


def sane(plugin):
    table = plugin.trajectories()
    assert table["speed"].between(0, 41).all()
    assert table["acceleration"].between(-9.1, 3.1).all()
    return table


def test_waiting_to_depart(start):
    sumo = start('<flow id="f" type="acc" route="long" begin="0" end="1" number="10"/>')
    plugin = attach(sumo, "vtg")
    steps(sumo, 50)
    assert plugin.summary()["backlog"] == len(sumo.simulation.getPendingVehicles()) > 0
    assert set(sane(plugin)["vehicle"]) == set(plugin.controlled) == set(sumo.vehicle.getIDList())


def test_teleporting(start):
    plug = car("plug", "huge", "b", 490, 0, inside='<stop lane="b_0" endPos="490" duration="25"/>')
    road = '<vType id="huge" length="489"/><route id="b" edges="b"/>'
    sumo = start(road + plug + car("ego", "acc", "ab", 480, 0), "--time-to-teleport", "3")
    plugin, seen = attach(sumo, "vtg", vtypes="acc", settings=SLOW), False
    while not seen or not plugin.controlled:
        assert sumo.simulation.getTime() < 100
        sumo.simulationStep()
        if "ego" in sumo.vehicle.getTeleportingIDList():
            seen = True
            assert plugin.controlled == []
    steps(sumo, 150)
    assert plugin.summary()["teleports"] == 1
    assert sumo.vehicle.getSpeed("ego") == pytest.approx(7, abs=0.1)
    sane(plugin)


def test_parked(start):
    sumo = start(car("ego", inside='<stop lane="long_0" endPos="80" duration="10" parking="true"/>'))
    plugin, parked = attach(sumo, "vtg", settings=SLOW), []
    for _ in range(500):
        sumo.simulationStep()
        parked += [sumo.simulation.getTime()] * (sumo.vehicle.getLaneID("ego") == "")
    assert len(parked) == pytest.approx(100, abs=3)
    assert not sane(plugin)["time"].isin(parked).any()
    assert sumo.vehicle.getSpeed("ego") == pytest.approx(7, abs=0.01)


def test_arrived_and_closed(start):
    sumo = start(car("ego", position=19950) + car("behind", position=19900))
    plugin = attach(sumo, "vtg")
    steps(sumo, 100)
    plugin.detach()
    assert (plugin.summary()["arrived"], plugin.summary()["outflow_veh_h"]) == (2, 720)


def test_removed_and_added_again(start):
    sumo = start(car("ego") + car("ahead", position=60))
    plugin = attach(sumo, "vtg", settings=SLOW)
    steps(sumo, 10)
    sumo.vehicle.remove("ahead")
    steps(sumo, 2)
    assert plugin.controlled == ["ego"]
    assert (plugin.summary()["arrived"], plugin.summary()["removed"]) == (0, 1)
    sumo.vehicle.add("ahead", "long", "acc", departPos="900")
    steps(sumo, 200)
    assert sumo.vehicle.getSpeed("ahead") == pytest.approx(7, abs=0.01)
    sumo.vehicle.remove("ego")
    plugin.detach()
    assert sumo.vehicle.getSpeedMode("ahead") == 31
    assert sumo.vehicle.getAllSubscriptionResults() == {}


@pytest.mark.parametrize("later", [0, 1, 50])
def test_after_load_state(start, later, tmp_path):
    sumo = start(car("ego", speed=7) + car("ahead", position=23, speed=7))
    plugin = attach(sumo, "vtg", settings=SLOW)
    steps(sumo, 5)
    assert sumo.vehicle.getTau("ego") < 1
    sumo.simulation.saveState(str(tmp_path / "state.xml"))
    steps(sumo, later)
    sumo.simulation.loadState(str(tmp_path / "state.xml"))
    steps(sumo, 200)
    assert sumo.vehicle.getSpeed("ahead") == pytest.approx(7, abs=0.01)
    assert plugin.summary()["override_share"] < 0.02
    plugin.detach()
    assert (sumo.vehicle.getTypeID("ego"), sumo.vehicle.getTau("ego")) == ("acc", 1)


@pytest.mark.parametrize("action", ["warn", "remove", "teleport"])
def test_a_collision_counts_once_and_is_no_arrival(start, action):
    sumo = start(car("wall", "other", position=60, speed=0) + car("rogue", "other"), "--collision.action", action)
    plugin = attach(sumo, "vtg", penetration=0)
    sumo.simulationStep()
    for name, speed in (("wall", 0), ("rogue", 5)):
        sumo.vehicle.setSpeedMode(name, 0)
        sumo.vehicle.setSpeed(name, speed)
    steps(sumo, 150)
    assert (plugin.summary()["collisions"], plugin.summary()["arrived"]) == (1, 0)
    assert plugin.summary()["removed"] == {"warn": 0, "remove": 2, "teleport": 1}[action]


def test_a_jump_is_named_and_advance_avoids_it(start):
    sumo = start(car("ego"))
    plugin = attach(sumo, "vtg", settings=SLOW)
    plugin.advance(20)
    assert sumo.vehicle.getSpeed("ego") == pytest.approx(7, abs=0.01)
    assert plugin.summary()["override_share"] == 0
    with pytest.warns(ResultWarning, match="plugin.advance"):
        sumo.simulationStep(40)
    assert plugin.summary()["override_share"] == pytest.approx(0.5, abs=0.01)


def test_a_plugin_does_not_outlive_its_simulation(start, config):
    sumo = start(car("ego"))
    plugin = attach(sumo, "vtg", settings=SLOW)
    steps(sumo, 5)
    sumo.load(["-c", str(config(car("ego"))), "--no-step-log"])
    with pytest.warns(ResultWarning, match="Attach it again"):
        steps(sumo, 50)
    assert plugin.controlled == []
    assert sumo.vehicle.getSpeed("ego") > 15
    assert plugin.summary()["simulated_s"] == 0.5


def test_episodes_that_start_attach_and_close_warn_of_nothing(config, backend):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in range(2):
            with start_sumo(config(car("ego")), [], backend) as sumo:
                plugin = attach(sumo, "vtg", settings=SLOW)
                steps(sumo, 5)
            assert plugin.summary()["simulated_s"] == 0.5
    assert not hasattr(sumo.vehicle.setSpeed, "unwatched")


def test_a_loop_with_execute_move(start):
    sumo = start(car("ego", position=19950) + car("late", position=19900, depart=2))
    plugin = attach(sumo, "vtg")
    for _ in range(100):
        sumo.simulation.executeMove()
        sumo.simulationStep()
    summary = plugin.summary()
    assert (summary["arrived"], summary["removed"], summary["controlled_vehicles"]) == (2, 0, 2)


@pytest.mark.parametrize("saver", ["traci", "sumo"])
@pytest.mark.parametrize("model", ["Krauss", "IDM"])
@pytest.mark.slow
def test_a_state_saved_under_one_plugin_is_right_under_the_next(start, saver, model, tmp_path):
    state = str(tmp_path / "state.xml")
    cars = car("ahead", "other", position=40) + car("ego", "own", position=20)
    options = ["--save-state.times", "20", "--save-state.files", state] * (saver == "sumo")
    sumo = start(f'<vType id="own" carFollowModel="{model}" tau="1.8" speedDev="0"/>{cars}', *options)
    with attach(sumo, "vtg", vtypes="own", settings=SLOW):
        sumo.simulationStep()
        sumo.vehicle.setSpeed("ahead", 5)
        steps(sumo, 205)
        assert sumo.vehicle.getTau("ego") < 1.5
        if saver == "traci":
            sumo.simulation.saveState(state)
            assert sumo.vehicle.getTau("ego") < 1.5
    sumo.simulation.loadState(state)
    if saver == "sumo":
        attach(sumo, "vtg", vtypes="own", penetration=0).detach()
    own = ("own", 1.8, 0.5 if model == "Krauss" else -1)
    assert (sumo.vehicle.getTypeID("ego"), sumo.vehicle.getTau("ego"), sumo.vehicle.getImperfection("ego")) == own
    with attach(sumo, "vtg", vtypes="own", settings=SLOW) as plugin:
        steps(sumo, 200)
        assert sumo.vehicle.getSpeed("ego") == pytest.approx(7, abs=0.01)
    assert plugin.summary()["override_share"] < 0.02
    assert (sumo.vehicle.getTypeID("ego"), sumo.vehicle.getTau("ego"), sumo.vehicle.getImperfection("ego")) == own


@pytest.mark.parametrize(("action", "end", "removed"), [("advance", 200, 0), ("remove", 12, 0)])
def test_a_run_with_no_end_stops_at_once_when_its_watcher_empties_the_road(config, action, end, removed):
    def empty_the_road(sumo, plugin):
        if sumo.simulation.getTime() == 12:
            plugin.advance(200) if action == "advance" else sumo.vehicle.remove("ego")

    summary = run(config(car("ego", route="east")), watch=empty_the_road).summary
    assert (summary["simulated_s"], summary["removed"]) == (end, removed)


def test_the_law_drives_on_after_an_interrupt_between_observing_and_commanding(start):
    def interrupt(*_):
        del plugin.cycle.controlled.painter.paint
        raise KeyboardInterrupt

    sumo = start(car("ego"))
    plugin = attach(sumo, paint=True)
    steps(sumo, 5)
    plugin.cycle.controlled.painter.paint = interrupt
    with pytest.raises(KeyboardInterrupt):
        sumo.simulationStep()
    steps(sumo, 20)
    assert sumo.vehicle.getAcceleration("ego") > 1
    assert plugin.summary()["override_causes"].keys() <= {"the type's acceleration limit"}
