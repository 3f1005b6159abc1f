"""When and how hard a platoon first crashed."""

from typing import NamedTuple

import pandas as pd


class Crash(NamedTuple):
    vehicle: str
    time: float
    impact_speed: float
    """In m/s, relative to the car ahead."""


def first_crash(table: pd.DataFrame) -> Crash | None:
    touching = table[table["gap"] <= 0]
    if touching.empty:
        return None
    row = touching.loc[touching["time"].idxmin()]
    return Crash(row["vehicle"], float(row["time"]), float(max(row["speed"] - row["leader_speed"], 0.0)))
