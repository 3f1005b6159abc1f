"""A user's own TraCI calls on a controlled car, and the limits of its brakes."""

import random

import numpy as np
import pytest
import traci
from support import car, steps

from sumo_vtg import attach, binary, run
from sumo_vtg.plugin.twinning import TYPE_VALUES
from sumo_vtg.sumo.launch import start_sumo

CRUISE = {"cruise.set_speed": 25}
STEADY = '<vType id="t" sigma="0" speedDev="0" maxSpeed="25" {}/>'
COMMANDS = {
    "slowDown": (lambda vehicle: vehicle.slowDown("ego", 10, 5), 51),
    "by keyword": (lambda vehicle: vehicle.slowDown(duration=2, speed=20, vehID="ego"), 21),
    "setAcceleration": (lambda vehicle: vehicle.setAcceleration("ego", -2, 3), 31),
    "setSpeed": (lambda vehicle: vehicle.setSpeed("ego", 0), 100),
}


def speeds_after(sumo, act, count=100):
    steps(sumo, 5)
    act(sumo.vehicle)
    return np.array([(sumo.simulationStep(), sumo.vehicle.getSpeed("ego"))[1] for _ in range(count)])


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_acts_as_in_plain_sumo_and_then_the_law_resumes(config, backend, command, guard):
    (act, length), path = COMMANDS[command], config(STEADY.format("") + car("ego", "t", speed=25))
    with start_sumo(path, [], backend) as sumo:
        plain = speeds_after(sumo, act)
    with (
        start_sumo(path, [], backend) as sumo,
        attach(sumo, "vtg", guard=guard, settings={"cruise.k0": 0.05}) as plugin,
    ):
        ours = speeds_after(sumo, act)
        assert ours[:length] == pytest.approx(plain[:length], abs=1e-9)
        assert np.diff(ours[length - 1 :]) == pytest.approx(0.005 * (25 - ours[length - 1 : -1]))
        assert plugin.summary()["user_share"] == pytest.approx(length / 105)
        assert plugin.summary()["override_share"] == 0
        sumo.vehicle.setSpeed("ego", -1)
        sumo.simulationStep()
        assert sumo.vehicle.getAcceleration("ego") == pytest.approx(0.05 * (25 - ours[-1]))


def test_a_command_outlasts_the_plugin_and_may_precede_the_car(start):
    sumo = start("")
    with attach(sumo, "vtg"):
        sumo.vehicle.add("ego", "long", "acc")
        sumo.vehicle.setSpeed("ego", 4)
        steps(sumo, 50)
        assert sumo.vehicle.getSpeed("ego") == 4
    steps(sumo, 50)
    assert sumo.vehicle.getSpeed("ego") == 4


def test_the_modules_own_functions_are_heard_for_the_right_connection(config):
    command = [binary(), "-c", str(config(car("ego"))), "--no-step-log"]
    traci.start(command, label="driven")
    with attach(traci, "vtg", settings={"cruise.set_speed": 7}):
        traci.start(command, label="other")
        traci.simulationStep()
        traci.vehicle.setSpeed("ego", 3)
        traci.close()
        traci.switch("driven")
        steps(traci, 200)
        speeds = [traci.vehicle.getSpeed("ego")]
        traci.vehicle.setSpeed("ego", 5)
        steps(traci, 20)
        speeds.append(traci.vehicle.getSpeed("ego"))
    traci.close()
    assert speeds == pytest.approx([7, 5], abs=0.01)
    assert not hasattr(traci.vehicle.setSpeed, "unwatched")


@pytest.mark.parametrize("guard", [True, False])
def test_the_users_speed_mode_holds_during_control_and_after(start, guard):
    sumo = start(car("ego", speed=25))
    with attach(sumo, "vtg", guard=guard):
        steps(sumo, 2)
        sumo.vehicle.setSpeedMode("ego", 0)
        steps(sumo, 2)
        sumo.vehicle.setSpeed("ego", 0)
        sumo.simulationStep()
        assert (sumo.vehicle.getSpeedMode("ego"), sumo.vehicle.getSpeed("ego")) == (0, 0)
    assert sumo.vehicle.getSpeedMode("ego") == 0


class Slam:
    def acceleration(self, gap, speed, leader_speed):
        return -20.0


@pytest.mark.parametrize(("limit", "braking"), [(5, 5), (12, 7)])
def test_the_law_brakes_past_a_low_decel_but_not_past_the_emergency_decel(start, limit, braking):
    sumo = start(
        STEADY.format('decel="2" emergencyDecel="7"')
        + car("ego", "t", speed=25)
        + car("ahead", "other", position=150, speed=5)
    )
    with attach(sumo, Slam(), vtypes="t", settings={"limits.decel": limit, "limits.emergency_decel": 99}) as plugin:
        steps(sumo, 10)
        assert sumo.vehicle.getAcceleration("ego") == pytest.approx(-braking)
    assert plugin.summary()["acc_max_decel_m_s2"] == pytest.approx(braking)
    assert list(plugin.summary()["override_causes"]) == ["the type's emergencyDecel"] * (limit > braking)
    assert (sumo.vehicle.getDecel("ego"), sumo.vehicle.getTypeID("ego")) == (2, "t")


@pytest.mark.parametrize(("gap", "crashes"), [(12, 1), (32, 0)])
def test_the_guard_brakes_as_hard_as_a_car_can_and_no_harder(start, gap, crashes):
    cars = STEADY.format("") + car("ego", "t", speed=25) + car("cutter", "other", position=1000, speed=5)
    sumo = start(cars, "--collision.action", "warn", "--collision.mingap-factor", "0")
    plugin = attach(sumo, "ctg", vtypes="t")
    steps(sumo, 5)
    sumo.vehicle.setSpeed("cutter", 5)
    sumo.vehicle.moveTo("cutter", "long_0", sumo.vehicle.getLanePosition("ego") + 5 + gap)
    steps(sumo, 50)
    summary = plugin.summary()
    assert 5 < summary["acc_max_decel_m_s2"] <= 9 + 1e-9
    assert (summary["collisions"], summary["min_gap_m"] <= 0) == (crashes, bool(crashes))


def test_a_signal_that_turns_red_late_is_braked_for_beyond_decel(start):
    sumo = start(car("ego", route="ab", position=400, speed=15))
    lights = len(sumo.trafficlight.getRedYellowGreenState("1"))
    sumo.trafficlight.setRedYellowGreenState("1", "G" * lights)
    plugin = attach(sumo, "vtg")
    while not (ahead := sumo.vehicle.getIDList() and sumo.vehicle.getNextTLS("ego")) or ahead[0][2] > 19:
        sumo.simulationStep()
    sumo.trafficlight.setRedYellowGreenState("1", "r" * lights)
    steps(sumo, 50)
    assert (sumo.vehicle.getRoadID("ego"), sumo.vehicle.getSpeed("ego")) == ("a", 0)
    assert 5 < plugin.summary()["max_decel_m_s2"] <= 9 + 1e-9


def test_no_controlled_car_brakes_beyond_physics_in_a_jam():
    summary = run("merge", "ctg", settings={"duration": 300}).summary
    assert summary["override_share"] > 0.05
    assert summary["max_decel_m_s2"] <= 9 + 1e-9
    assert summary["min_gap_m"] > 0


def random_call(rng, name):
    """One that SUMO takes, as (domain, function, arguments)."""
    on_car = {
        "setSpeed": [rng.choice([-1, -1, rng.uniform(0, 30)])],
        "slowDown": [rng.uniform(0, 25), rng.uniform(0, 4)],
        "setAcceleration": [rng.uniform(-6, 2), rng.uniform(0, 3)],
        "setSpeedMode": [rng.choice([31, 23, 7, 63])],
        "setType": [rng.choice(["k", "i", "a", "h"])],
        "setColor": [(rng.randrange(255), 0, 0, 255)],
        "setLaneChangeMode": [rng.choice([0, 1621])],
        "setSpeedFactor": [rng.uniform(0.5, 1.2)],
    }
    ranges = {"Tau": (0.6, 2), "Imperfection": (0, 1), "MaxSpeed": (8, 40), "Accel": (1, 4), "Decel": (3, 6)}
    ranges |= {"EmergencyDecel": (7, 9), "MinGap": (1, 2.5), "Width": (1.5, 2.2), "ApparentDecel": (4, 6)}
    if rng.random() < 0.55:
        function = rng.choice(list(on_car))
        return "vehicle", function, [name, *on_car[function]]
    key = rng.choice(list(ranges))
    # SUMO's own copy of a type derives its other decelerations from a changed one.
    domain, target = ("vehicle", name) if rng.random() < 0.8 or key == "Decel" else ("vehicletype", rng.choice("kia"))
    return domain, f"set{key}", [target, round(rng.uniform(*ranges[key]), 2)]


@pytest.mark.parametrize("seed", range(12))
def test_random_ordinary_calls(config, seed):
    """The same calls, with and without the plugin, leave the same cars."""
    rng, names = random.Random(seed), [f"car{i}" for i in range(6)]
    models = {"k": "Krauss", "i": "IDM", "a": "ACC", "h": "Krauss"}
    types = "".join(f'<vType id="{name}" carFollowModel="{model}" speedDev="0.05"/>' for name, model in models.items())
    path = config(
        types + "".join(car(name, "kia"[i % 3], position=900 - 150 * i, speed=15) for i, name in enumerate(names))
    )
    calls = [[random_call(rng, rng.choice(names))] * (rng.random() < 0.3) for _ in range(300)]
    calls += [[("vehicle", "setSpeed", [name, -1]) for name in names]] + [[]] * 300

    def play(law):
        with start_sumo(path, ["--collision.action", "warn"], "traci" if seed < 2 else "libsumo") as sumo:
            vehicle = sumo.vehicle
            sumo.simulationStep()
            plugin = law and attach(sumo, law, vtypes="k,i,a", settings={"limits.decel": 12}, guard=True)
            for batch in calls:
                for domain, function, arguments in batch:
                    getattr(getattr(sumo, domain), function)(*arguments)
                limits = list(map(vehicle.getEmergencyDecel, names))
                sumo.simulationStep()
                assert min(np.add(list(map(vehicle.getAcceleration, names)), limits)) > -1e-9
            assert min(map(vehicle.getSpeed, names)) > 3
            if plugin:
                assert set(plugin.controlled) == {name for name in names if vehicle.getTypeID(name)[0] != "h"}
                plugin.detach()
            keys = (*TYPE_VALUES, "TypeID", "SpeedMode", "Color", "LaneChangeMode", "SpeedFactor")
            return {(name, key): getattr(vehicle, f"get{key}")(name) for name in names for key in keys}

    plain = play(None)
    assert play(rng.choice(["vtg", "ctg", "robust-vtg"])) == {
        key: pytest.approx(value, rel=1e-9) if isinstance(value, float) else value for key, value in plain.items()
    }


def test_a_car_with_a_low_decel_stops_for_yellow_as_in_plain_sumo(start):
    """From 15 m/s it needs 56 m at its own decel, and 38 m at the 3 m/s² that SUMO asks at a yellow light."""
    sumo = start('<vType id="t" decel="2" speedDev="0"/>' + car("ego", "t", "ab", 300, 15), "--step-length", "0.5")
    lights = len(sumo.trafficlight.getRedYellowGreenState("1"))
    sumo.trafficlight.setRedYellowGreenState("1", "G" * lights)
    plugin = attach(sumo, "ctg")
    while not (ahead := sumo.vehicle.getIDList() and sumo.vehicle.getNextTLS("ego")) or ahead[0][2] > 43:
        sumo.simulationStep()
    for state in "yr":
        sumo.trafficlight.setRedYellowGreenState("1", state * lights)
        steps(sumo, 8)
    assert (sumo.vehicle.getRoadID("ego"), sumo.vehicle.getSpeed("ego")) == ("a", 0)
    assert plugin.summary()["max_decel_m_s2"] == pytest.approx(3)


def test_a_car_that_is_replaced_between_two_steps_is_another_car(start):
    sumo = start(car("ego", speed=25))
    plugin = attach(sumo, "vtg")
    steps(sumo, 5)
    sumo.vehicle.remove("ego")
    sumo.vehicle.add("ego", "long", "acc")
    sumo.vehicle.moveTo("ego", "long_0", 500)
    steps(sumo, 5)
    assert (plugin.summary()["removed"], plugin.summary()["max_decel_m_s2"], plugin.controlled) == (1, 0, ["ego"])
