"""The step and the actuator that a law runs with, and their sampled forms."""

import math
from typing import NamedTuple


class Timing(NamedTuple):
    """The sampling step and the actuator that a law runs with, in seconds."""

    step: float = 0.1
    lag: float = 0.0
    delay: float = 0.0


def split_delay(delay: float, step: float) -> tuple[int, float]:
    """Return a delay as a number of whole steps and a fraction of one."""
    steps, fraction = divmod(round(delay / step, 9), 1.0)
    return int(steps), fraction


def lag_response(lag: float, span: float) -> tuple[float, float]:
    """Return the share of a first-order lag's error that is left after `span` seconds, and its mean over that time."""
    if lag == 0:
        return 0.0, 0.0
    if span == 0:
        return 1.0, 1.0
    decay = math.exp(-span / lag)
    return decay, lag / span * (1 - decay)
