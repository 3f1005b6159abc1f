"""What a law can ask for, for one car and for arrays, in both engines."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import car

from sumo_vtg import InputError, LawError, ResultWarning, compiled, run, stability
from sumo_vtg.laws.inputs import FURTHER_INPUTS
from sumo_vtg.platoon.course import Follower
from sumo_vtg.platoon.engine import drive
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import Settings
from sumo_vtg.sumo.launch import run_tool


class Everything:
    def acceleration(
        self, gap, speed, leader_speed, own_acceleration, leader_acceleration, last_command, step, time, set_speed,
        vehicle, follower_gap, follower_speed, radio_command, radio_age, random,
    ):  # fmt: skip
        behind = 0.02 * (follower_speed - speed) + (0.01 * (gap - follower_gap) if follower_gap < math.inf else 0)
        heard = 0.3 * radio_command * math.exp(-radio_age)
        felt = 0.1 * leader_acceleration - 0.2 * own_acceleration + 0.1 * last_command
        own = 0.1 * math.sin(time) + step * int(vehicle[-1]) + 0.001 * set_speed + random.normal(0, 0.1)
        return 0.2 * (gap - 3 - 1.3 * speed) + 0.7 * (leader_speed - speed) + behind + heard + felt + own


class EverythingAtOnce:
    calls = 0

    def accelerations(
        self, gap, speed, leader_speed, own_acceleration, leader_acceleration, last_command, step, time, set_speed,
        vehicle, follower_gap, follower_speed, radio_command, radio_age, random,
    ):  # fmt: skip
        EverythingAtOnce.calls += 1
        behind = 0.02 * (follower_speed - speed) + np.where(follower_gap < np.inf, 0.01 * (gap - follower_gap), 0)
        heard = 0.3 * radio_command * np.exp(-radio_age)
        felt = 0.1 * leader_acceleration - 0.2 * own_acceleration + 0.1 * last_command
        noise = np.array([each.normal(0, 0.1) for each in random])
        own = 0.1 * np.sin(time) + step * [int(name[-1]) for name in vehicle] + 0.001 * set_speed + noise
        return 0.2 * (gap - 3 - 1.3 * speed) + 0.7 * (leader_speed - speed) + behind + heard + felt + own


RADIO = {"radio.delay": 0.2, "radio.loss": 0.3, "actuator.lag": 0.1, "actuator.delay": 0.15}


def test_those_laws_take_every_input():
    of_the_road = {"position", "lane", "speed_ahead", "flow_ahead"}  # they differ between the engines' roads
    assert set(FURTHER_INPUTS) - set(Everything.acceleration.__code__.co_varnames) == of_the_road


@pytest.mark.parametrize(
    ("scenario", "more"), [("step", {}), ("merge", {"demand.ramp": 600}), ("ring", {"cars": "audi-a6,bmw-x5"})]
)
def test_one_car_at_a_time_and_all_at_once(scenario, more):
    single = run(scenario, Everything(), settings={"duration": 61, **RADIO, **more}).trajectories
    together = run(scenario, EverythingAtOnce(), settings={"duration": 61, **RADIO, **more}).trajectories
    pd.testing.assert_frame_equal(single.drop(columns="law"), together.drop(columns="law"), atol=1e-7)


def test_a_law_for_arrays_is_called_once_per_step():
    EverythingAtOnce.calls = 0
    run("ring", EverythingAtOnce(), settings={"duration": 10, "cars": "audi-a6,bmw-x5"})
    assert EverythingAtOnce.calls == 100


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_every_input_is_the_same_in_both_engines(backend):
    Path("n.xml").write_text('<nodes><node id="a" x="0" y="0"/><node id="b" x="3000" y="0"/></nodes>')
    Path("e.xml").write_text('<edges><edge id="road" from="a" to="b" speed="40"/></edges>')
    run_tool("netconvert", ["-n", "n.xml", "-e", "e.xml", "-o", "net.xml"], Path())
    types = (
        '<vType id="head" sigma="0.5" maxSpeed="22" speedDev="0"/><vType id="acc" speedDev="0" accel="3" decel="5"/>'
    )
    cars = [car(f"car{i}", "acc" if i else "head", position=300 - 34 * i, speed=20) for i in range(5)]
    Path("cars.xml").write_text(f'<routes>{types}<route id="long" edges="road"/>{"".join(cars)}</routes>')
    Path("own.sumocfg").write_text("<configuration><n>net.xml</n><r>cars.xml</r></configuration>")
    settings = {"step": 0.1, "duration": 30, "vtypes": "acc", "guard": False, **RADIO}
    table = run("own.sumocfg", Everything(), seed=7, settings=settings, backend=backend).trajectories
    speeds = table.pivot(index="time", columns="vehicle", values="speed")

    class SilentHead(Settings):
        leader_sends = property(lambda self: False)

    SilentHead.model_rebuild()
    followers = [Follower(f"car{i}", Everything(), "law", 29, 20) for i in range(1, 5)]
    tracks = drive(speeds.index.to_numpy(), speeds["car0"].to_numpy(), followers, change(SilentHead(), RADIO), 7)
    assert np.ptp(speeds["car4"]) > 1
    assert pytest.approx(speeds.to_numpy()[:, 1:], abs=1e-6) == np.array([track[1] for track in tracks]).T


class Recorder:
    seen = []  # noqa: RUF012

    def acceleration(
        self, gap, speed, leader_speed, vehicle, time, own_acceleration, leader_acceleration, follower_gap,
        follower_speed, radio_command, radio_age, set_speed, step, last_command,
    ):  # fmt: skip
        self.seen.append({name: value for name, value in locals().items() if name != "self"})
        return 0.2 * (gap - 25) + 0.8 * (leader_speed - speed)


def recorded(scenario, settings, **options):
    table = run(scenario, Recorder(), settings=settings, **options).trajectories
    seen = pd.DataFrame(Recorder.seen).round({"time": 6}).drop_duplicates(["vehicle", "time"], keep="last")
    Recorder.seen.clear()
    return table.round({"time": 6}).set_index(["vehicle", "time"]), seen.set_index(["vehicle", "time"]).sort_index()


def test_the_inputs_are_what_the_trajectories_show():
    table, seen = recorded("step", {"duration": 15, "radio.delay": 0.2, "followers": 2})
    first, last = seen.loc["follower1"].loc[:14.9], seen.loc["follower2"].loc[:14.9]
    ahead, own, behind = (table.loc[name][:-1] for name in ("leader", "follower1", "follower2"))
    for column, expected in {
        **{"own_acceleration": own["acceleration"], "leader_acceleration": ahead["acceleration"]},
        **{"follower_gap": behind["gap"], "follower_speed": behind["speed"], "last_command": own["acceleration"]},
        "radio_command": ahead["acceleration"].shift(2, fill_value=0),
    }.items():
        assert first[column].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-9), column
    assert first["radio_age"].tolist() == pytest.approx([math.inf] * 3 + [0.3] * 147)
    assert last["radio_command"].to_numpy() == pytest.approx(own["acceleration"].shift(2, fill_value=0).to_numpy())
    assert (last["follower_gap"] == math.inf).all()
    assert (last["follower_speed"] == last["speed"]).all()
    assert (first[["set_speed", "step"]] == [40, 0.1]).all(axis=None)


def test_a_humans_car_sends_nothing_and_a_new_leader_is_heard_afresh():
    _, seen = recorded("cut-in", {"duration": 25, "cars": "default,default,human,default", "radio.delay": 0.2})
    assert (seen.loc["follower4", "radio_age"].loc[:24] == math.inf).all()
    assert seen.loc["follower2", "radio_age"].loc[19.9:20.3].tolist() == pytest.approx([0.3, *[math.inf] * 3, 0.3])


def test_the_share_of_messages_that_is_lost():
    _, seen = recorded("step", {"duration": 300, "radio.loss": 0.3})
    lost = (seen["radio_age"] > 0.15).unstack("vehicle")
    assert lost.mean().to_numpy() == pytest.approx([0.3] * 4, abs=0.03)
    assert np.abs(lost.astype(float).corr().to_numpy() - np.eye(4)).max() < 0.08


def test_on_a_road_only_controlled_leaders_are_heard():
    table, seen = recorded("merge", {"duration": 100}, penetration=0.5)
    rows = seen.join(table["leader"], how="inner").dropna(subset="leader").reset_index()
    is_controlled = rows["leader"].map(table["law"].groupby("vehicle").last()) != "human"
    assert (rows["radio_age"][~is_controlled] == math.inf).all()
    assert (rows["radio_age"][is_controlled] == 0.1).mean() > 0.995
    assert 0.2 < is_controlled.mean() < 0.8


def law_with(parameters, name="acceleration", decorate=lambda method: method):
    return type("Mine", (), {name: decorate(eval(f"lambda self, {parameters}: 0.2 * (gap - 25) + v - speed"))})


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (law_with("gap, speed, v, jerk"), "'jerk', which is no input.*own_acceleration.*random"),
        (law_with("gap, speed, v, *, dt", "accelerations"), "'dt', which is no input"),
        (law_with("gap, speed"), "is no law"),
        (law_with("gap, speed, step, v"), "'step' too early"),
        (law_with("gap, speed, v, vehicle", decorate=compiled), "cannot take the text `vehicle`"),
    ],
)
def test_what_cannot_be_given_is_refused(law, message):
    with pytest.raises(InputError, match=message):
        run("step", law)


def test_a_parameter_with_a_default_keeps_it():
    law = law_with("gap, speed, v, step=7, other=1")
    for call in (lambda: run("step", law), lambda: stability(law, speeds=[20], maps=False)):
        with pytest.warns(ResultWarning, match="`step` keeps its default. To receive"):
            call()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda gap: 0.0, r"returned shape \(\) at 0.1 s. It must return one number for each of 10"),
        (lambda gap: None, "returned None"),
        (lambda gap: np.where(np.arange(10) == 3, np.nan, 0), r"returned nan for car 'car\d+' at 0.1 s \(gap=22"),
        (lambda gap: gap[99], "raised IndexError"),
    ],
)
def test_a_bad_array_is_named(answer, message):
    law = type("Net", (), {"accelerations": lambda self, gap, speed, leader_speed: answer(gap)})
    with pytest.raises(LawError, match=f"Net {message}"):
        run("ring", law)
