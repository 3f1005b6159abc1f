"""What a scenario hands to the platoon engine: the leader's speeds, and the cars behind it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sumo_vtg.laws import AnyLaw
from sumo_vtg.settings.cars import DEFAULT_CAR, Car

if TYPE_CHECKING:
    import pandas as pd

    from sumo_vtg.common.compiled import Floats

LEADER = "leader"
"""The leader's usual name, and its label in the column `law`."""


@dataclass(frozen=True)
class Follower:
    """A car of the platoon, with its gap in m and its speed in m/s at the start."""

    name: str
    law: AnyLaw
    label: str
    gap: float
    speed: float
    car: Car = DEFAULT_CAR
    drives_directly: bool = False
    """True for a human who drives as SUMO's do: without an ACC car's sensor, limits and actuator."""


@dataclass(frozen=True)
class Newcomer:
    """A car that appears at sample `at`, halfway into the gap ahead of the follower at `place`."""

    follower: Follower
    place: int
    at: int
    takes_over: bool = False
    """If True, no car appears. The follower at `place` drives on as this one."""


@dataclass(frozen=True)
class Course:
    """All that the engine drives."""

    time: Floats
    """The time of each sample in s. The samples are one step apart."""
    leader_speeds: Floats
    """The leader's speed at each sample, in m/s. With several rows, as many platoons drive side by side, unaware of
    each other, and `followers` is divided evenly among them. With no row it is a ring: the last car leads the first."""
    followers: list[Follower]
    """The cars from front to back."""
    newcomer: Newcomer | None = None
    leader_name: str = LEADER
    recorded: pd.DataFrame | None = None
    """The recorded trajectories that a replay is compared with."""
    speed_limit: float | None = None
    """The road's limit in m/s, if it has one."""
