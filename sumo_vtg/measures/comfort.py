"""A ride against comfort limits after ISO 15622. Each falls linearly from 5 m/s to 20 m/s."""

import numpy as np

from sumo_vtg.common.compiled import Floats

_SPEEDS = (5.0, 20.0)  # m/s
_ACCEL, _DECEL, _JERK = (4.0, 2.0), (5.0, 3.5), (5.0, 2.5)  # m/s², m/s², m/s³


def shares_of_limits(speed: Floats, step: float) -> tuple[float, float, float]:
    """The worst 2 s mean of acceleration and of braking, and 1 s mean of negative jerk, each over its limit."""

    def worst(signal: Floats, seconds: float, sign: int, limits: tuple[float, float]) -> float:
        """The limit is that of the speed at which the span begins."""
        steps = max(round(seconds / step), 1)
        rate = sign * (signal[steps:] - signal[:-steps]) / (steps * step)
        return float((rate / np.interp(speed[: len(rate)], _SPEEDS, limits)).max(initial=0))

    return worst(speed, 2, 1, _ACCEL), worst(speed, 2, -1, _DECEL), worst(np.diff(speed) / step, 1, -1, _JERK)
