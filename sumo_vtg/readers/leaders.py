"""Finds each car's leader, the leader's speed and the gap, once all cars are on one clock.

`ahead` is an array with one entry per row: the number of the leader's row at the same tick, or -1 if there is none.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, Integers

LeaderFinder = Callable[[pd.DataFrame], tuple[Integers, Floats]]
"""A layout's own way to find leaders. It takes the rows, and returns `ahead` and each row's gap in m."""


def leader_values(values: pd.Series, ahead: Integers) -> Floats:
    """Return for each row its leader's entry in `values`, or NaN if it has no leader."""
    return np.where(ahead >= 0, values.to_numpy(float)[ahead], np.nan)


def next_in_lane(rows: pd.DataFrame, position: pd.Series) -> Integers:
    """Return `ahead`, taking as the leader the next car by `position` with the same tick, run, lane and direction."""
    keys = list(rows.columns.intersection(["tick", "pair", "lane", "is_reversed"]))
    lanes = rows.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    order, ahead = np.lexsort([position, lanes]), np.full(len(rows), -1)
    has_one = (np.diff(lanes[order]) == 0) & position.notna().to_numpy()[order][1:]
    ahead[order[:-1][has_one]] = order[1:][has_one]
    return ahead


def _named_leader_rows(rows: pd.DataFrame) -> Integers:
    """Return `ahead` for the leaders that the column `leader` names."""
    cars = pd.MultiIndex.from_frame(rows[["vehicle", "tick"]])
    return cars.get_indexer(pd.MultiIndex.from_frame(rows[["leader", "tick"]]))


def _leader_length(rows: pd.DataFrame, ahead: Integers) -> Floats:
    """Return each leader's length in m. A leader whose length is unknown is taken to be as long as its follower."""
    length = leader_values(rows["length"], ahead)
    return np.where(np.isnan(length) & (ahead >= 0), rows["length"], length)


def add_leader_columns(rows: pd.DataFrame, leader_finder: LeaderFinder | None) -> None:
    """Add `leader`, `leader_speed` and `gap` to `rows` where the file lacks them. Positions are of front bumpers."""
    if leader_finder:
        ahead, rows["gap"] = leader_finder(rows)
    else:
        ahead = _named_leader_rows(rows) if "leader" in rows else next_in_lane(rows, rows["position"])
    if "leader" not in rows:
        rows["leader"] = np.where(ahead >= 0, rows["vehicle"].to_numpy(object)[ahead], None)
    if "leader_speed" not in rows:
        rows["leader_speed"] = leader_values(rows["speed"], ahead)
    if "gap" not in rows and {"length", "leader_length"} & {*rows}:
        spacing = rows["spacing"] if "spacing" in rows else leader_values(rows["position"], ahead) - rows["position"]
        rows["gap"] = spacing - (rows["leader_length"] if "leader_length" in rows else _leader_length(rows, ahead))
    elif "gap" not in rows:
        rows["gap"] = np.nan
