"""The trajectory table, and simple measures of it.

The table has a row per car and step, in SI units. `gap` is from bumper to bumper, and is NaN where there is no leader.
"""

from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.measures.totals import MOTION, Totals, times_to_collision
from sumo_vtg.settings.schema import Measure

COLUMNS = ["time", "vehicle", "law", "position", "speed", "acceleration", "gap", "leader", "leader_speed", "time_gap"]
COMMANDS = ["law_answer", "command"]
"""The columns of a run's `commands`, in m/s²: what the law asked for, and what was sent to the actuator."""
_STANDING_SPEED = 0.1  # m/s; a car that is no faster than this has no time gap


def make_table(columns: dict[str, Any]) -> pd.DataFrame:
    """Build a trajectory table from its columns, and add `time_gap`: the gap over the speed, while the car moves."""
    table = pd.DataFrame(columns)
    table["time_gap"] = table["gap"] / table["speed"].where(table["speed"] > _STANDING_SPEED)
    return table[COLUMNS + [name for name in table if name not in COLUMNS]]


def _motion(table: pd.DataFrame) -> Floats:
    """Return the table's `MOTION` columns as an array of the shape (4, rows)."""
    return np.array(table[MOTION].to_numpy(float).T, order="C")


def ttc(table: pd.DataFrame) -> pd.Series:
    """Return each row's time to collision in s. It is infinite where the car is not closing in on a leader."""
    return pd.Series(times_to_collision(_motion(table)), index=table.index)


def total(table: pd.DataFrame, step: float, measure: Measure) -> Totals:
    """Return each car's totals over a whole trajectory table, in which every row counts for `step` seconds."""
    totals = Totals(measure)
    codes, names = pd.factorize(table["vehicle"])
    for name in names:
        totals.number(name)
    totals.add(codes.astype(np.int64), _motion(table), step)
    return totals


def count_collisions(table: pd.DataFrame) -> int:
    """Count how often a gap closes to 0 or less. A contact that lasts several steps counts once."""
    touching = table["gap"] <= 0
    before = touching.groupby(table["vehicle"], observed=True).shift(fill_value=False)
    return int((touching & ~before).sum())


def passings(table: pd.DataFrame, position: float) -> pd.DataFrame:
    """Return a row for each time that a car passes `position`, with the interpolated `time` and the car's `speed`."""
    before = table.groupby("vehicle", observed=True)[["time", "position"]].shift()
    passed = (before["position"] < position) & (table["position"] >= position)
    share = (position - before["position"]) / (table["position"] - before["position"])
    time = before["time"] + share * (table["time"] - before["time"])
    return pd.DataFrame({"time": time[passed], "speed": table["speed"][passed]})


def flow_over_time(table: pd.DataFrame, position: float, window: float = 30.0) -> pd.DataFrame:
    """Return the `flow` (veh/h) and the mean `speed` (m/s) at `position`, over each whole `window` of seconds.

    `time` is the middle of the window. The speed is NaN for a window in which no car passed.
    """
    start, end = table["time"].min(), table["time"].max()
    edges = np.arange(start, end + window / 10, window)
    passed = passings(table, position)
    counts = np.histogram(passed["time"], edges)[0] if len(edges) > 1 else np.zeros(0)
    speeds = np.histogram(passed["time"], edges, weights=passed["speed"])[0] if len(counts) else counts
    return pd.DataFrame(
        {
            "time": edges[:-1] + window / 2,
            "flow": counts * 3600 / window,
            "speed": speeds / np.where(counts > 0, counts, np.nan),
        }
    )
