"""The quadratic program of `mpc`, and its solution by DAQP.

The *state* is 1, the gap, the speed, the leader's speed, the actuator's acceleration, the leader's acceleration, the
command that the plan starts from, and the commands that are still under way, newest first. The *unknowns* are the jerk
in each move, and then by how much the soft limits on the jerk and on the gap are exceeded. Every predicted quantity is
linear in both, and is held as a row of coefficients.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import daqp
import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.laws.timing import Timing, lag_response, split_delay

_NO_BOUND = 1e30
_SOLVER_SETTINGS = {"primal_tol": 1e-9}


class _Program(NamedTuple):
    """Minimise ``x' hessian x / 2 + (linear s)' x`` with ``constraints x <= bounds s``, for the state s."""

    hessian: Floats
    constraints: Floats
    by_state: Floats
    """The rows of `linear`, and then those of `bounds`."""


@lru_cache(maxsize=16)
def _program(law: Any, timing: Timing) -> _Program:
    """Predict the cars step by step, as the engines move them, and collect the cost and the constraints."""
    step, (whole_steps, fraction) = timing.step, split_delay(timing.delay, timing.step)
    decay, mean = lag_response(timing.lag, step)
    steps_per_move = max(round(law.move_time / step), 1)
    moves = max(round(law.horizon / (steps_per_move * step)), 1)
    unknowns = moves + 2
    rows = np.eye(unknowns + 8 + whole_steps)
    *jerks, jerk_slack, gap_slack = rows[:unknowns]
    one, gap, speed, leader_speed, acting, leader_acceleration, command, *sent = rows[unknowns:]

    residuals = [math.sqrt(law.slack_weight) * slack for slack in (jerk_slack, gap_slack)]  # the cost is their squares
    at_most_zero = [gap_slack - law.min_gap * one]
    weights = np.sqrt(step * np.array([law.gap_weight, law.speed_weight, law.command_weight, law.jerk_weight]))
    for move, jerk in enumerate(jerks):
        for _ in range(steps_per_move):
            command = command + step * jerk
            sent = [command, *sent[: whole_steps + 1]]
            delayed = (1 - fraction) * sent[-2] + fraction * sent[-1]
            speed = speed + step * (delayed + (acting - delayed) * mean)
            acting = delayed + (acting - delayed) * decay
            leader_acceleration = leader_acceleration * math.exp(-step / law.fade_time)
            leader_speed = leader_speed + step * leader_acceleration
            gap = gap + step * (leader_speed - speed)
            gap_error = gap - law.standstill * one - law.time_gap * speed
            residuals += list(weights[:, None] * [gap_error, leader_speed - speed, command, jerk])
        # The command is linear within a move, so it keeps its limits throughout if it does at the ends.
        at_most_zero += [command - law.accel * one, -command - law.decel * one]
        at_most_zero += [sign * jerk - law.max_jerk * one - jerk_slack for sign in (1, -1)]
        if (move + 1) * steps_per_move > whole_steps:  # before that, no new command has acted
            at_most_zero.append(law.min_gap * one - gap - gap_slack)

    by_unknowns, by_state = np.hsplit(np.array(residuals), [unknowns])
    constraints, offsets = np.hsplit(np.array(at_most_zero), [unknowns])
    hessian, linear = by_unknowns.T @ by_unknowns, by_unknowns.T @ by_state
    return _Program(hessian, np.ascontiguousarray(constraints), np.vstack([linear, -offsets]))


class Solver:
    """One car's solver."""

    def __init__(self, law: Any, timing: Timing) -> None:
        self._program, self._model = _program(law, timing), None

    def _new_model(self, linear: Floats, bounds: Floats) -> Any:
        model = daqp.Model()
        model.setup(self._program.hessian, linear, self._program.constraints, bounds, np.full(len(bounds), -_NO_BOUND))
        model.settings = _SOLVER_SETTINGS
        return model

    def first_jerk(self, state: Sequence[float]) -> float | None:
        """Return the best plan's first jerk in m/s³, or None if there is no plan."""
        values, unknowns = self._program.by_state @ state, len(self._program.hessian)
        model = self._model or self._new_model(values[:unknowns], values[unknowns:])
        model.update(f=values[:unknowns], bupper=values[unknowns:])
        plan, _, status, _ = model.solve()
        self._model = model if status > 0 else None  # a failed solve is no start for the next
        return plan.item(0) if status > 0 else None
