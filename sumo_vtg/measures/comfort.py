"""Compares a car's ride with comfort limits that follow ISO 15622."""

import numpy as np

from sumo_vtg.common.compiled import Floats

# Each limit is given at these two speeds. It falls linearly between them, and is constant outside them.
_SPEEDS = (5.0, 20.0)  # m/s
_ACCEL, _DECEL, _JERK = (4.0, 2.0), (5.0, 3.5), (5.0, 2.5)  # m/s², m/s², m/s³


def shares_of_limits(speed: Floats, step: float) -> tuple[float, float, float]:
    """Return the worst acceleration, braking and negative jerk of one car, each as a share of its limit.

    `speed` is in m/s, sampled every `step` seconds. Acceleration and braking are averaged over 2 s, and jerk over 1 s.
    A share above 1 breaks the limit.
    """

    def worst(signal: Floats, seconds: float, sign: int, limits: tuple[float, float]) -> float:
        """Return the signal's largest mean rate of change over `seconds`, as a share of the limit.

        A `sign` of 1 looks at rises, and -1 at falls. Each span is held to the limit for the speed at its start.
        """
        steps = max(round(seconds / step), 1)
        rate = sign * (signal[steps:] - signal[:-steps]) / (steps * step)
        return float((rate / np.interp(speed[: len(rate)], _SPEEDS, limits)).max(initial=0))

    return worst(speed, 2, 1, _ACCEL), worst(speed, 2, -1, _DECEL), worst(np.diff(speed) / step, 1, -1, _JERK)
