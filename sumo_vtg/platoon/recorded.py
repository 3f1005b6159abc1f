"""Picking from a recording the stretch that a replay drives."""

from dataclasses import dataclass

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.measures.followers import cars_ahead, stretches, usual_leaders
from sumo_vtg.readers import Recording
from sumo_vtg.settings.schema import check_length


@dataclass(frozen=True)
class Platoon:
    """The longest platoon of a recording, over its leader's longest unbroken stretch."""

    leader: str
    time: Floats
    leader_speeds: Floats
    starts: dict[str, tuple[float, float] | None]
    """Each follower's gap and speed at the first sample, where they were recorded."""
    notes: list[str]


def find_platoon(recording: Recording, step: float) -> Platoon:
    table = recording.table
    leaders = usual_leaders(table)
    cars = dict(iter(table.groupby("vehicle", sort=False)))
    chains = [[name, *filter(cars.__contains__, cars_ahead(name, leaders))][::-1] for name in cars]
    head, *followers = max(chains, key=len)
    rows = max(stretches(cars[head].assign(leader=None), recording.step), key=len)
    # Wait a few seconds for followers whose record starts late.
    begin = rows["time"].iloc[0]
    first_seen = table[(table["gap"] > 0) & table["time"].between(begin, begin + 5)].groupby("vehicle")["time"].min()
    begin = max([begin, *first_seen[first_seen.index.isin(followers)]])
    rows = rows[rows["time"] >= begin]
    span = rows["time"].iloc[-1] - begin
    if span < 2 * step:
        raise InputError(f"{recording.path.name}: the leader's speed is never recorded for long enough to replay.")
    check_length(span, step)
    time = (begin + step * np.arange(int(span / step + 1e-6) + 1)).round(6)

    notes, starts = [], {}
    if len(rows) < len(cars[head]):
        notes.append(f"Replayed from {begin:g} to {time[-1]:g} s, the longest stretch that was recorded whole.")
    if len(cars) > len(followers) + 1:
        notes.append(f"Replayed the platoon behind {head}; {len(cars) - len(followers) - 1} other cars are not in it.")
    for name in followers:
        row = cars[name][(cars[name]["time"] == begin) & (cars[name]["gap"] > 0)]
        starts[name] = (float(row["gap"].iloc[0]), float(row["speed"].iloc[0])) if len(row) else None
        if not len(row):
            notes.append(f"{name} has no recorded state at {begin:g} s, so it starts in equilibrium.")
    return Platoon(head, time, np.interp(time, rows["time"], rows["speed"]), starts, notes)
