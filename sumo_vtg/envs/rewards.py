"""The built-in rewards, and what any reward is worked out from."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.measures.totals import traction_force


class Outcome(NamedTuple):
    """How the cars really move after a step, without the sensor's noise. Each array has a row for each agent.

    A reward is a function from an `Outcome` to a number for each row.
    """

    speed: Floats
    """The agent's speed in m/s."""
    acceleration: Floats
    """Its acceleration over the step in m/s², which the limits, the filter and the actuator have shaped."""
    gap: Floats
    """Its gap in m. With no leader near, it is infinite."""
    leader_speed: Floats
    """Its leader's speed in m/s, or its own if it has no leader."""
    set_speed: Floats
    """The speed in m/s at which it would cruise."""
    crashed: NDArray[np.bool_]
    """True if the step has ended its episode with a crash."""
    speeds: Floats
    """The speeds in m/s of the agent and of the cars that it shares the road with, in a column for each car."""
    accelerations: Floats
    """Their accelerations in m/s²."""


Reward = Callable[[Outcome], Any]


def traction_power(outcome: Outcome) -> Floats:
    """Return the mean power in W that the cars' wheels take. Braking gives none back."""
    return np.maximum(traction_force(outcome.speeds, outcome.accelerations) * outcome.speeds, 0.0).mean(axis=1)


def speed(outcome: Outcome) -> Floats:
    """Return the cars' mean speed in m/s, less the size of the agent's acceleration in m/s²."""
    return outcome.speeds.mean(axis=1) - np.abs(outcome.acceleration)


def energy(outcome: Outcome) -> Floats:
    """Return 1, less the cars' mean traction power in units of 20 kW, less 0.8 for a gap that is too short or long."""
    is_too_short, is_too_long = outcome.gap < 2 + 0.8 * outcome.speed, outcome.gap > 20 + 4 * outcome.speed
    return 1 - traction_power(outcome) / 20_000 - 0.8 * (is_too_short | is_too_long)


def delay(outcome: Outcome) -> Floats:
    """Return a cost, so that an agent gains nothing by staying on the road for longer. A crash costs 1000."""
    shortfall = np.maximum(1 - outcome.speeds.mean(axis=1) / outcome.set_speed, 0.0)
    return -shortfall - 0.1 * np.abs(outcome.acceleration) - 1000 * outcome.crashed


_REWARDS: dict[str, Reward] = {"speed": speed, "energy": energy, "delay": delay}
_CHECKED_STEPS = 200


class RewardFunction:
    """A built-in reward or a user's, which gives each row of an `Outcome` its own number.

    A user's function that was written for one agent, with `speeds.mean()` or an `if`, would mix the rows or fail. So
    its first answers are checked against those for single rows. If they differ, it gets one row at a time from then on.
    """

    def __init__(self, reward: Reward | str) -> None:
        if not (callable(reward) or (isinstance(reward, str) and reward in _REWARDS)):
            raise InputError(f"reward is a function or a name, not {reward!r}. {suggestion(str(reward), _REWARDS)}")
        self._function = reward if callable(reward) else _REWARDS[reward]
        self._checks_left, self._takes_many_rows = _CHECKED_STEPS if callable(reward) else 0, True

    def __call__(self, outcome: Outcome) -> Floats:
        count = len(outcome.speed)
        if count > 1 and self._takes_many_rows:
            with suppress(ValueError, TypeError):
                values = self._of_rows(outcome)
                if not self._checks_left or all(
                    np.isclose(values[i], self._of_row(outcome, i)) for i in (0, count - 1)
                ):
                    self._checks_left = max(self._checks_left - 1, 0)
                    return values
            self._takes_many_rows = False
        return np.array([self._of_row(outcome, row) for row in range(count)])

    def _of_row(self, outcome: Outcome, row: int) -> float:
        return self._of_rows(Outcome._make(field[row : row + 1] for field in outcome)).item()

    def _of_rows(self, outcome: Outcome) -> Floats:
        values = np.array(self._function(outcome), float)
        if values.size != len(outcome.speed):
            raise InputError(f"The reward must be one number for each agent, and not an array of shape {values.shape}.")
        if not np.isfinite(values).all():
            raise InputError("The reward is not a finite number. Mind that the gap is infinite with no leader near.")
        return values.ravel()
