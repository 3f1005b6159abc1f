"""Picking from a recording the stretch that a replay drives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.measures.followers import cars_ahead, stretches
from sumo_vtg.readers import Recording
from sumo_vtg.readers.choosing import describe_choice, longest_stretch, whole_platoon
from sumo_vtg.settings.schema import check_length


@dataclass(frozen=True)
class Platoon:
    """A recorded leader over an unbroken stretch, and the cars behind it."""

    leader: str
    time: Floats
    leader_speeds: Floats
    starts: dict[str, tuple[float, float] | None]
    """Each follower's gap and speed at the first sample, where they were recorded."""
    notes: list[str]


def find_platoon(recording: Recording, step: float, vehicle: str | None = None) -> Platoon:
    """Return the whole recording if it is of one platoon, and else the longest stretch of one car behind another."""
    if not vehicle and (names := whole_platoon(recording)):
        return _whole(recording, names, step)
    rows, table = longest_stretch(recording, vehicle), recording.table
    first, time = rows.iloc[0], _clock(recording, rows, step)
    notes = [describe_choice(rows, vehicle)]
    if pd.isna(first["leader"]):
        return Platoon(first["vehicle"], time, np.interp(time, rows["time"], rows["speed"]), {}, notes)
    during = table[table["time"].between(first["time"], rows["time"].iloc[-1]) & (table["gap"] > 0)]
    counts = during.groupby(["leader", "vehicle"]).size()
    behind, states = (
        dict(counts.index[counts == len(rows)]),
        during[during["time"] == first["time"]].set_index("vehicle"),
    )
    names = [first["vehicle"], *(name for name in cars_ahead(first["vehicle"], behind) if name != first["leader"])]
    starts = {name: (float(states["gap"][name]), float(states["speed"][name])) for name in names}
    return Platoon(first["leader"], time, np.interp(time, rows["time"], rows["leader_speed"]), dict(starts), notes)


def _clock(recording: Recording, rows: pd.DataFrame, step: float) -> Floats:
    span = rows["time"].max() - rows["time"].min()
    if not span >= 2 * step - 1e-6:
        raise InputError(f"{recording.path.name}: the leader's speed is never recorded for long enough to replay.")
    check_length(span, step)
    return (rows["time"].min() + step * np.arange(int(span / step + 1e-4) + 1)).round(6)


def _whole(recording: Recording, names: list[str], step: float) -> Platoon:
    table, (head, *followers) = recording.table, names
    cars = dict(iter(table.groupby("vehicle", sort=False)))
    rows = max(stretches(cars[head][["time", "speed"]], recording.step), key=len)
    # Wait a few seconds for followers whose record starts late.
    begin = rows["time"].iloc[0]
    first_seen = table[(table["gap"] > 0) & table["time"].between(begin, begin + 5)].groupby("vehicle")["time"].min()
    begin = max([begin, *first_seen[first_seen.index.isin(followers)]])
    rows = rows[rows["time"] >= begin]
    time = _clock(recording, rows, step)

    notes, starts = [], {}
    if len(rows) < len(cars[head]):
        notes.append(f"Replayed from {begin:.15g} to {time[-1]:.15g} s, the longest stretch that was recorded whole.")
    if len(cars) > len(followers) + 1:
        notes.append(f"Replayed the platoon behind {head}; {len(cars) - len(followers) - 1} other cars are not in it.")
    for name in followers:
        row = cars[name][(cars[name]["time"] == begin) & (cars[name]["gap"] > 0)]
        starts[name] = (float(row["gap"].iloc[0]), float(row["speed"].iloc[0])) if len(row) else None
        if not len(row):
            notes.append(f"{name} has no recorded state at {begin:.15g} s, so it starts in equilibrium.")
    return Platoon(head, time, np.interp(time, rows["time"], rows["speed"]), starts, notes)
