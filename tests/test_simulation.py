"""`Simulation`: observe, step and result, in both engines."""

import gc
import math

import numpy as np
import pandas as pd
import psutil
import pytest
from support import GAMES, actuator, assert_same

import sumo_vtg
from sumo_vtg import CTG, InputError, LawError, RunError, Simulation, load_run, run, save
from sumo_vtg.laws.inputs import FURTHER_INPUTS

NOISY = {
    "sensor.gap_noise": 0.2,
    "sensor.speed_noise": 0.1,
    "radio.loss": 0.3,
    "radio.delay": 0.2,
    **actuator(0.1, 0.2),
}
SCENARIOS = {
    "cut-in": {"settings": {"duration": 40, "cars": ["bmw-x5", "audi-a6", "human", "bmw-x5"], **NOISY}},
    "merge": {"penetration": 0.6, "seed": 4, "settings": {"duration": 80, "demand.ramp": 600, **NOISY}},
    "ring": {"penetration": 0.7, "settings": {"duration": 45, "safety.filter": True, **NOISY}},
}
each_engine = pytest.mark.parametrize("scenario", ["step", "ring"])


class Curious:
    """Its answer depends on every input, and on its state."""

    time_gap, standstill = 1.0, 2.0

    def __init__(self):
        self.error = 0.0

    def acceleration(
        self, gap, speed, leader_speed, own_acceleration, leader_acceleration, last_command, step, time, set_speed,
        follower_gap, follower_speed, radio_command, radio_age, position, lane, speed_ahead, flow_ahead, vehicle,
        random,
    ):  # fmt: skip
        self.error += step * (gap - 3 - 1.2 * speed - self.error)
        heard = radio_command / (1 + radio_age) + leader_acceleration - own_acceleration + last_command
        behind = 1 / follower_gap + 0.1 * (follower_speed - speed)
        others = math.sin(time) + set_speed / 100 + len(vehicle) / 10 + random.normal()
        road = math.sin(position / 50) + lane + 1 / (1 + speed_ahead) + flow_ahead / 2000
        return 0.2 * self.error + 0.7 * (leader_speed - speed) + 0.1 * (heard + behind + others + road)


class Asleep:
    """It takes no further input, and would drive quite otherwise."""

    time_gap, standstill = 1.0, 2.0

    def acceleration(self, gap, speed, leader_speed):
        return -0.5


def first_step_change(simulation, name, acceleration):
    before = dict(zip(*map(simulation.observe().get, ("vehicle", "speed")), strict=True))
    simulation.step({name: acceleration})
    after = dict(zip(*map(simulation.observe().get, ("vehicle", "speed")), strict=True))
    return (after[name] - before[name]) / 0.1


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("law", ["vtg", "ploeg"])
def test_plain_steps_give_the_run(scenario, law):
    with Simulation(scenario, law, **SCENARIOS[scenario]) as simulation:
        while not simulation.done:
            simulation.observe(*FURTHER_INPUTS, humans=True)
            simulation.step()
    stepped, whole = simulation.result(), run(scenario, law, **SCENARIOS[scenario])
    assert_same(stepped, whole)
    assert stepped.notes == whole.notes


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_laws_own_answers_give_the_run(scenario):
    copies = {}
    with Simulation(scenario, Curious(), **SCENARIOS[scenario]) as simulation:
        while not simulation.done:
            cars = pd.DataFrame(simulation.observe(*FURTHER_INPUTS)).query("gap < inf").to_dict("records")
            simulation.step({x["vehicle"]: copies.setdefault(x["vehicle"], Curious()).acceleration(**x) for x in cars})
        assert_same(simulation.result(), run(scenario, Curious(), **SCENARIOS[scenario]))


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.slow
def test_it_is_the_answers_that_drive_and_not_the_law(scenario):
    arguments, copies = SCENARIOS[scenario], {}
    if scenario == "cut-in":  # a recording starts the cars at the same gaps under any law
        save(run(scenario, "ctg", settings={"duration": 30, "cut_in.time": 29}), "recorded")
        scenario, arguments = "recorded/trajectories.csv", {"settings": NOISY}
    with Simulation(scenario, Asleep(), **arguments) as simulation:
        while not simulation.done:
            cars = pd.DataFrame(simulation.observe(*FURTHER_INPUTS)).query("gap < inf").to_dict("records")
            simulation.step({x["vehicle"]: copies.setdefault(x["vehicle"], Curious()).acceleration(**x) for x in cars})
    runs = simulation.result(), run(scenario, Curious(), **arguments), run(scenario, Asleep(), **arguments)
    stepped, curious, asleep = (each.trajectories.drop(columns="law") for each in runs)
    pd.testing.assert_frame_equal(stepped, curious, check_exact=True)
    assert not stepped.equals(asleep)
    assert "took the place of some or all of the law's answers" in simulation.result().notes[-1]


def test_a_built_in_law_can_answer_for_all_cars_at_once_even_with_no_leader():
    arguments = {"penetration": 0.5, "settings": {"duration": 90}}
    with Simulation("merge", "vtg", **arguments) as simulation:
        alone = 0
        while not simulation.done:
            cars = simulation.observe()
            alone += np.isinf(cars["gap"]).sum()
            answers = sumo_vtg.VTG().acceleration(cars["gap"], cars["speed"], cars["leader_speed"])
            simulation.step(dict(zip(cars["vehicle"], answers, strict=True)))
    assert alone > 0
    assert_same(simulation.result(), run("merge", "vtg", **arguments))


@each_engine
def test_an_acceleration_goes_through_the_pipeline_and_holds_for_one_step(scenario):
    law = CTG(k1=0.2, k2=0.3)
    with Simulation(scenario, law, settings={"limits.decel": 4}) as simulation:
        simulation.step()
        name = simulation.observe()["vehicle"][0]
        assert first_step_change(simulation, name, -1) == pytest.approx(-1)
        assert first_step_change(simulation, name, -50) == pytest.approx(-4)
        cars = simulation.observe()
        simulation.step()
        expected = law.acceleration(cars["gap"][0], cars["speed"][0], cars["leader_speed"][0])
        assert simulation.observe("own_acceleration")["own_acceleration"][0] == pytest.approx(expected)
        assert simulation.time == pytest.approx(0.4)
    with Simulation(scenario, "ctg", settings=actuator(delay=0.1)) as simulation:
        simulation.step()
        assert first_step_change(simulation, name, -3) == pytest.approx(0, abs=0.01)
        assert first_step_change(simulation, name, 0) == pytest.approx(-3)


def test_a_car_with_no_leader_can_be_braked_but_not_sped_past_its_cruise_control():
    with Simulation("merge", settings={"demand.mainline": 100, "demand.ramp": 0}) as simulation:
        while not len((cars := simulation.observe("set_speed"))["vehicle"]):
            simulation.step()
        assert (cars["gap"][0], cars["leader_speed"][0]) == (math.inf, cars["speed"][0])
        assert first_step_change(simulation, cars["vehicle"][0], -2) == pytest.approx(-2)
        cruise = 0.4 * (cars["set_speed"][0] - simulation.observe()["speed"][0])
        assert first_step_change(simulation, cars["vehicle"][0], 3) == pytest.approx(cruise)


@pytest.mark.parametrize(
    ("scenario", "law", "arguments"),
    [
        ("cut-in", "vtg", {"settings": {"cars": ["bmw-x5", "human", "audi-a6"]}}),
        ("merge", "vtg", {"penetration": 0.5}),
        ("merge", "sumo-acc", {"penetration": 0.5}),
    ],
)
def test_what_is_observed_is_what_the_trajectories_hold(scenario, law, arguments):
    with Simulation(scenario, law, **arguments) as simulation:
        while simulation.time < 25:
            simulation.step()
        controlled, cars = (
            simulation.observe(),
            pd.DataFrame(simulation.observe("law", "own_acceleration", humans=True)),
        )
        rows = simulation.result().trajectories.query("time == 25").set_index("vehicle")
    assert list(controlled) == ["vehicle", "gap", "speed", "leader_speed"]
    assert set(controlled["vehicle"]) == set(rows.index[rows["law"] == law]) < set(cars["vehicle"]) == set(rows.index)
    rows, is_seen = rows.loc[cars["vehicle"]].reset_index(), np.isfinite(cars["gap"])
    assert cars["law"].tolist() == rows["law"].tolist()
    assert is_seen.tolist() == (rows["gap"] <= 150).tolist()
    assert cars["gap"][is_seen].tolist() == rows["gap"][is_seen].tolist()
    assert cars["leader_speed"].tolist() == rows["leader_speed"].where(is_seen, rows["speed"]).tolist()
    assert cars["own_acceleration"].tolist() == pytest.approx(rows["acceleration"].tolist())


@each_engine
def test_bad_input_is_refused_and_loses_nothing(scenario):
    arguments = {"settings": {"duration": 12}}
    with Simulation(scenario, "ctg", **arguments) as simulation:
        simulation.step()
        first, second = simulation.observe()["vehicle"][:2]
        for answers, message in [
            ({first: -3, "nobody": 0}, "'nobody' cannot be given an acceleration at 0.1 s: there is no such car"),
            ({first: -3, second: math.nan}, "must be a finite number, not nan"),
            ({first: math.inf}, "must be a finite number"),
            ({first: "1"}, "must be a finite number, not '1'"),
            ({first: None}, "must be a finite number, not None"),
            ([1.0], "takes a dict of vehicles"),
        ]:
            with pytest.raises(InputError, match=message):
                simulation.step(answers)
        with pytest.raises(InputError, match="no input 'own_accel'. Did you mean 'own_acceleration'"):
            simulation.observe("own_accel")
        simulation.run_to_end()
        assert len(simulation.observe()["gap"]) > 1
        with pytest.raises(InputError, match="has ended, at 12 s"):
            simulation.step()
    assert_same(simulation.result(), run(scenario, "ctg", **arguments))
    with pytest.raises(InputError, match="has been closed"):
        simulation.observe()


def test_a_human_or_sumos_own_model_takes_no_acceleration():
    with Simulation("ring", "sumo-acc", penetration=0.5) as simulation:
        simulation.step()
        with pytest.raises(InputError, match="SUMO's own model drives it"):
            simulation.step({simulation.observe()["vehicle"][0]: 0})
    with Simulation("step", settings={"cars": ["human"]}) as simulation, pytest.raises(InputError, match="no law of"):
        simulation.step({"follower1": 0})


@each_engine
def test_a_result_in_mid_run_says_so_and_changes_nothing(scenario):
    arguments = {"settings": {"duration": 20}}
    with Simulation(scenario, "vtg", **arguments) as simulation:
        for _ in range(120):
            simulation.step()
        early = simulation.result()
        simulation.run_to_end()
    assert early.trajectories["time"].max() == 12
    assert "covers it up to 12 s" in early.notes[0]
    assert_same(simulation.result(), run(scenario, "vtg", **arguments))
    assert not any("covers it" in note for note in simulation.result().notes)


def test_looking_at_a_detector_in_mid_run_does_not_move_its_passings():
    def passings(looks):
        with Simulation("bottleneck", settings={"duration": 80, "warmup": 10}) as simulation:
            while not simulation.done:
                simulation.step()
                if looks:
                    simulation.plugin.log()
            return simulation.plugin.log().mainline_passings.tolist()

    assert len(passings(looks=False)) > 5
    assert passings(looks=True) == passings(looks=False)


@pytest.mark.parametrize("scenario", ["step", "cut-in", "stop-and-go", "cut-out", "waves", "breakdown"])
def test_there_is_a_result_after_the_first_step(scenario):
    with Simulation(scenario) as simulation:
        simulation.step()
        assert simulation.result().summary["collisions"] == 0
        assert simulation.result().summary.get("rise_time_s") is None
        assert not simulation.done


def test_a_safety_case_that_is_stopped_early_has_no_verdict():
    with Simulation("hard-braking", "ctg") as simulation:
        with pytest.raises(InputError, match="no result before its first step"):
            simulation.result()
        simulation.step()
        assert simulation.result().summary["verdict"] == "undecided"
        simulation.run_to_end()
        assert simulation.result().summary["verdict"] == "crashed"


def test_several_are_open_at_once_and_leave_no_process():
    cases = [("merge", 1), ("merge", 2), ("ring", 1), ("step", 1)]
    before, arguments = set(psutil.Process().children()), {"settings": {"duration": 30}}
    simulations = [Simulation(scenario, seed=seed, **arguments) for scenario, seed in cases]
    between = run("merge", seed=2, **arguments)
    while not simulations[0].done:
        for simulation in simulations:
            simulation.step()
    results = [simulation.result() for simulation in simulations]
    assert len(set(psutil.Process().children()) - before) == 2
    simulations[0].close()
    del simulations, simulation  # the others are only forgotten
    gc.collect()
    assert set(psutil.Process().children()) <= before
    assert_same(results[1], between)
    for result, (scenario, seed) in zip(results, cases, strict=True):
        assert_same(result, run(scenario, seed=seed, **arguments))


def test_a_users_network_can_be_stepped():
    arguments = {"settings": {"step": 0.1, "duration": 20}}
    with Simulation(GAMES / "cross.sumocfg", **arguments) as simulation:
        while not simulation.done:
            simulation.step()
    assert_same(simulation.result(), run(GAMES / "cross.sumocfg", **arguments))


def test_a_failure_closes_the_simulation():
    class Broken:
        def acceleration(self, gap, speed, leader_speed, time):
            return 1 / (time < 1)

    simulation = Simulation("ring", Broken())
    with pytest.raises(LawError, match="ZeroDivisionError"):
        simulation.run_to_end()
    assert simulation.done
    assert "covers it up to 1 s" in simulation.result().notes[0]
    with Simulation("ring", backend="traci") as simulation:
        for process in psutil.Process().children():
            if "sumo" in process.name() and "--remote-port" in process.cmdline():
                process.kill()
        with pytest.raises(RunError, match="SUMO stopped"):
            simulation.step()


def test_a_platoon_has_no_connection():
    simulation = Simulation("step")
    assert not hasattr(simulation, "plugin")
    with pytest.raises(InputError, match="platoon engine, which has no connection"):
        _ = simulation.connection


def test_runs_that_were_stepped_otherwise_do_not_share_a_folder():
    def folder(acceleration):
        with Simulation("step", settings={"duration": 11}) as simulation:
            while not simulation.done:
                simulation.step({"follower4": acceleration})
        return save(simulation.result()).parent

    first, second = folder(-0.1), folder(-0.2)
    assert first != second
    assert load_run(first).trajectories["acceleration"].iloc[-1] == pytest.approx(-0.1)
