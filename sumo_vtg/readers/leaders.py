"""Each car's leader, its speed and the gap to it, once all cars are on one clock."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, Integers

Finder = Callable[[pd.DataFrame], tuple[Integers, Floats]]
"""Gives each row's leader as a row number, or -1, and the gap."""


def of_leader(values: pd.Series, ahead: Integers) -> Floats:
    return np.where(ahead >= 0, values.to_numpy(float)[ahead], np.nan)


def next_in_lane(rows: pd.DataFrame, position: pd.Series) -> Integers:
    keys = list(rows.columns.intersection(["tick", "pair", "lane", "is_back"]))
    lanes = rows.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    order, ahead = np.lexsort([position, lanes]), np.full(len(rows), -1)
    has_one = (np.diff(lanes[order]) == 0) & position.notna().to_numpy()[order][1:]
    ahead[order[:-1][has_one]] = order[1:][has_one]
    return ahead


def _named(rows: pd.DataFrame) -> Integers:
    cars = pd.MultiIndex.from_frame(rows[["vehicle", "tick"]])
    return cars.get_indexer(pd.MultiIndex.from_frame(rows[["leader", "tick"]]))


def _length(rows: pd.DataFrame, ahead: Integers) -> Floats:
    """A leader that is only a column counts as long as its follower."""
    length = of_leader(rows["length"], ahead)
    return np.where(np.isnan(length) & (ahead >= 0), rows["length"], length)


def link(rows: pd.DataFrame, finder: Finder | None) -> None:
    """Add those of `leader`, `leader_speed` and `gap` that the file lacks. A position is the front bumper's."""
    if finder:
        ahead, rows["gap"] = finder(rows)
    else:
        ahead = _named(rows) if "leader" in rows else next_in_lane(rows, rows["position"])
    if "leader" not in rows:
        rows["leader"] = np.where(ahead >= 0, rows["vehicle"].to_numpy(object)[ahead], None)
    if "leader_speed" not in rows:
        rows["leader_speed"] = of_leader(rows["speed"], ahead)
    if "gap" not in rows and {"length", "leader_length"} & {*rows}:
        spacing = rows["spacing"] if "spacing" in rows else of_leader(rows["position"], ahead) - rows["position"]
        rows["gap"] = spacing - (rows["leader_length"] if "leader_length" in rows else _length(rows, ahead))
    elif "gap" not in rows:
        rows["gap"] = np.nan
