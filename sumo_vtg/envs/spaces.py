"""What an agent observes, and what it may do."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws.inputs import FIRST_THREE
from sumo_vtg.settings.base import as_list
from sumo_vtg.settings.schema import Settings

Inputs = Sequence[str] | str
"""The names of a law's inputs, as a list or separated by commas."""
USUAL_INPUTS = ("speed", "relative_speed", "gap")

_LONGEST_GAP = 1000.0  # m; unless the sensor's range is shorter
_GAPS = ("gap", "follower_gap")
CAR_INPUTS = {
    **dict.fromkeys(_GAPS, (0.0, _LONGEST_GAP)),
    **dict.fromkeys(("speed", "leader_speed", "follower_speed", "set_speed"), (0.0, 100.0)),
    "relative_speed": (-100.0, 100.0),
    **dict.fromkeys(("own_acceleration", "leader_acceleration", "last_command"), (-20.0, 20.0)),
}
"""The least and the greatest value that is observed of each input that a car's own sensors give, in SI units."""
ALL_INPUTS = CAR_INPUTS | {
    "position": (0.0, 1e6),
    "lane": (0.0, 16.0),
    "speed_ahead": (0.0, 100.0),
    "flow_ahead": (0.0, 20_000.0),
    "radio_command": (-20.0, 20.0),
    "radio_age": (0.0, 10.0),
}
"""Those, and the inputs that come from the road or by radio."""


class Observer:
    """Turns the inputs of some cars into a row of numbers for each."""

    def __init__(self, inputs: Inputs, known: Mapping[str, tuple[float, float]], settings: Settings) -> None:
        self.inputs = tuple(as_list(inputs))
        for name in self.inputs or [""]:
            if name not in known:
                raise InputError(f"inputs: this environment has no input {name!r}. {suggestion(str(name), known)}")
        self.further: Collection[str] = [x for x in self.inputs if x not in (*FIRST_THREE, "relative_speed")]
        """The inputs that `Simulation.observe` must be asked for."""
        bounds = {**known, **dict.fromkeys(_GAPS, (0.0, min(settings.sensor.range, _LONGEST_GAP)))}
        low, high = np.array([bounds[name] for name in self.inputs]).T
        self.space = Box(low, high, dtype=np.float64)

    def rows(self, cars: Any) -> Floats:
        """Return the observations, clipped to the space. `cars` gives an array for the name of an input."""
        columns = [cars["leader_speed"] - cars["speed"] if x == "relative_speed" else cars[x] for x in self.inputs]
        # Unlike `clip`, `fmax` also replaces NaN, which is the position of a car that is off the measured road.
        return np.minimum(np.fmax(np.array(columns, float).T, self.space.low), self.space.high)


def action_space(settings: Settings) -> Box:
    """Return the space of one acceleration in m/s², within the car's limits."""
    if max(settings.limits.accel, settings.limits.decel) > 1000:
        raise InputError("An agent acts within limits.accel and limits.decel, so each must be 1000 m/s² at most.")
    return Box(np.float32(-settings.limits.decel), np.float32(settings.limits.accel), (1,), np.float32)


def read_actions(actions: Any, count: int) -> Floats:
    """Return `count` accelerations as a flat array, or refuse what is not that."""
    try:
        accelerations = np.asarray(actions, float).reshape(count)
    except (TypeError, ValueError):
        accelerations = np.array(math.nan)
    if not np.isfinite(accelerations).all():
        wanted = "one finite acceleration" if count == 1 else f"{count} finite accelerations"
        raise InputError(f"step takes {wanted} in m/s², not {' '.join(repr(actions).split())[:80]}.")
    return accelerations
