"""`mpc` against the linear law of its cost, and against another solver on a model that is written out again."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support import actuator, amplitude, platoon

from sumo_vtg import MPC, InputError, Simulation, run, stability
from sumo_vtg.laws import Timing

INPUTS = ("own_acceleration", "leader_acceleration", "last_command")


def advance(law, timing, state, jerk):
    """One step of the plan. The delay is whole steps, and `state` ends with the commands, newest first."""
    gap, speed, leader_speed, acting, leader_acceleration, *sent = state
    step, sent = timing.step, [sent[0] + timing.step * jerk, *sent]
    delayed, decay = sent[round(timing.delay / step)], np.exp(-step / timing.lag) if timing.lag else 0.0
    speed = speed + step * delayed + (acting - delayed) * timing.lag * (1 - decay)
    leader_acceleration = leader_acceleration * np.exp(-step / law.fade_time)
    leader_speed = leader_speed + step * leader_acceleration
    acting = delayed + (acting - delayed) * decay
    return np.array([gap + step * (leader_speed - speed), speed, leader_speed, acting, leader_acceleration, *sent[:-1]])


def riccati_gain(law, timing, size):
    """The first jerk per unit of the state, by dynamic programming. The state's gap is less the standstill."""
    step = timing.step
    a = np.column_stack([advance(law, timing, unit, 0.0) for unit in np.eye(size)])
    b = advance(law, timing, np.zeros(size), 1.0)[:, None]
    outputs = np.zeros((3, size))
    outputs[0, :2], outputs[1, 1:3], outputs[2, 5] = (1, -law.time_gap), (-1, 1), 1
    q = step * outputs.T @ np.diag([law.gap_weight, law.speed_weight, law.command_weight]) @ outputs
    p = q
    for _ in range(round(law.horizon / step)):
        gain = np.linalg.solve(step * law.jerk_weight + b.T @ p @ b, b.T @ p @ a)
        p = q + a.T @ p @ (a - b @ gain)
    return -gain[0]


def drive(scenario, law, settings):
    """Yield the first follower's true state in each step, and the command that `mpc` then gave."""
    timing = Timing(0.1, settings["actuator.lag"], settings["actuator.delay"])
    sent, acting = [0.0] * (round(timing.delay / 0.1) + 1), 0.0
    free = {"cruise.k0": 100, "limits.emergency_trigger": 1e6, "followers": 1}
    with Simulation(scenario, law, settings=settings | free) as simulation:
        while not simulation.done:
            seen = {key: x[0] for key, x in simulation.observe(*INPUTS).items()}
            state = np.array(
                [seen["gap"], seen["speed"], seen["leader_speed"], acting, seen["leader_acceleration"], *sent]
            )
            simulation.step()
            command = simulation.observe(*INPUTS)["last_command"][0]
            yield timing, state, command
            _, _, _, acting, _, *sent = advance(law, timing, state, (command - sent[0]) / 0.1)


@pytest.mark.parametrize("around", [actuator(), actuator(0.1, 0.2), actuator(0.5, 0.0)])
def test_with_no_limit_acting_it_is_the_linear_law_of_its_cost(around):
    law, settings = (
        MPC(move_time=0.1, horizon=3, max_jerk=20),
        {"leader.new_speed": 19.8, "leader.speed": 20, "duration": 30},
    )
    steps = list(drive("step", law, settings | around))
    timing, states, commands = steps[0][0], np.array([x[1] for x in steps]), np.array([x[2] for x in steps])
    states[:, 0] -= law.standstill
    assert np.abs(commands).max() > 0.1
    wanted = states[:, 5] + 0.1 * states @ riccati_gain(law, timing, states.shape[1])
    np.testing.assert_allclose(commands, wanted, rtol=0, atol=1e-6)


def second_solver(law, timing, state):
    """Return the first command of SciPy's plan, and which limits act in it."""
    per_move = round(law.move_time / timing.step)
    moves = round(law.horizon / law.move_time)

    def predict(x):
        now, terms, limits = state, [np.sqrt(law.slack_weight) * x[-2:]], [law.min_gap - x[-1]]
        for jerk in x[:moves]:
            for _ in range(per_move):
                now = advance(law, timing, now, jerk)
                errors = [now[0] - law.standstill - law.time_gap * now[1], now[2] - now[1], now[5], jerk]
                weights = [law.gap_weight, law.speed_weight, law.command_weight, law.jerk_weight]
                terms.append(np.sqrt(timing.step * np.array(weights)) * errors)
            limits += [law.accel - now[5], law.decel + now[5], law.max_jerk + x[-2] - jerk, law.max_jerk + x[-2] + jerk]
            limits.append(now[0] - law.min_gap + x[-1])
        return np.concatenate(terms), np.array(limits)

    r0, c0 = predict(np.zeros(moves + 2))
    r, c = (np.column_stack(x) for x in zip(*(predict(unit) for unit in np.eye(moves + 2)), strict=True))
    r, c = r - r0[:, None], c - c0[:, None]
    found = minimize(
        lambda x: (np.sum((r @ x + r0) ** 2) / 1e3, 2 * r.T @ (r @ x + r0) / 1e3),
        np.zeros(moves + 2),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: c @ x + c0, "jac": lambda x: c},
        options={"ftol": 1e-15, "maxiter": 500},
    )
    acts = ((c @ found.x + c0)[1:] < 1e-7).reshape(-1, 5).any(axis=0)
    names = np.array(["command", "command", "jerk", "jerk", "gap"])
    return state[5] + timing.step * found.x[0], set(names[acts])


def test_where_a_limit_acts_it_equals_another_solver():
    law, acted = MPC(min_gap=6, decel=4), set()
    settings = actuator(0.1, 0.2) | {"leader.speed": 25, "leader.decel": 4.5}
    for timing, state, command in list(drive("hard-braking", law, settings))[::4]:
        if 1 < state[1] < 24.99 and state[2] > -law.fade_time * state[4]:
            wanted, limits = second_solver(law, timing, state)
            assert command == pytest.approx(wanted, abs=1e-6)
            acted |= limits
    assert acted == {"command", "jerk", "gap"}


def test_with_no_plan_it_brakes_and_counts_a_fallback():
    law = MPC().for_a_car(Timing())
    assert (law.acceleration(5.0, 30.0, 10.0, 0.0, 0.0, 0.0), law.is_falling_back) == (-5.0, True)
    assert (law.acceleration(23.0, 20.0, 20.0, 0.0, 0.0, 0.0), law.is_falling_back) == (pytest.approx(0), False)
    shares = [run(x, MPC(decel=3)).summary["fallback_share"] for x in ("fast-cut-in", "gentle-stop")]
    assert shares[0] > 0 == shares[1]


def test_the_linear_verdict_is_that_of_a_simulated_wave():
    law, around = MPC(time_gap=0.6), actuator(0.1, 0.25)
    row = stability(law, settings=around, speeds=[20], maps=False).speeds.iloc[0]
    leader = 20 + 0.1 * np.sin(row["frequency_rad_s"] * np.arange(2000) / 10)
    ((_, speeds),) = platoon(law, leader, settings=around)
    assert row["gain"] > 1.02
    assert amplitude(speeds, row["frequency_rad_s"]) / 0.1 == pytest.approx(row["gain"], rel=1e-3)


@pytest.mark.parametrize("settings", [{"law.horizon": 0.1}, {"law.horizon": 1e9}, {"law.horizon": 100}])
def test_a_horizon_that_cannot_be_planned_is_refused(settings):
    with pytest.raises(InputError, match="horizon must be"):
        run("step", "mpc", settings=settings)
