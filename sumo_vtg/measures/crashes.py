"""Finds when and how hard a platoon first crashed."""

from typing import NamedTuple

import pandas as pd


class Crash(NamedTuple):
    """A collision: the car that ran into its leader, and the time in s at which it did."""

    vehicle: str
    time: float
    impact_speed: float
    """How much faster the car was than its leader, in m/s."""


def first_crash(table: pd.DataFrame) -> Crash | None:
    """Return the earliest moment of a trajectory table at which a gap is 0 or less, or None if there is none."""
    touching = table[table["gap"] <= 0]
    if touching.empty:
        return None
    row = touching.loc[touching["time"].idxmin()]
    return Crash(row["vehicle"], float(row["time"]), float(max(row["speed"] - row["leader_speed"], 0.0)))
