"""Chooses the cars and the stretch of a recording to replay, calibrate or tune on."""

import re

import pandas as pd

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.measures.followers import cars_ahead, stretch_numbers, usual_leaders
from sumo_vtg.readers.recording import Recording
from sumo_vtg.readers.roles import join_names


def find_cars(recording: Recording, vehicle: str) -> list[str]:
    """Return the names of the cars that the user means by `vehicle`, or raise `InputError`.

    The first of these that matches is used: the exact name, the name in any letter case, that id in any run, and the
    cars of the pair with that number.
    """
    names, wanted = list(recording.table["vehicle"].unique()), re.escape(vehicle.strip())
    for pattern in (wanted, f"(?i){wanted}", rf"{wanted} \(.*\)", rf"(\S+ )?{wanted}( #\d+)?"):
        if found := [name for name in names if re.fullmatch(pattern, name)]:
            return found
    hint = suggestion(vehicle, names) if len(names) <= 12 else f"Its cars are {join_names(names, 8)}."
    raise InputError(f"{recording.path.name} has no car {vehicle!r}. {hint}")


def whole_platoon(recording: Recording) -> list[str]:
    """Return the cars from front to back if the recording is of one platoon, and an empty list otherwise.

    Unless the layout says that it is a platoon, most cars must appear within the first 5 s and all must form one chain.
    Cars that were not simulated must also keep their leader and their lane.
    """
    table = recording.table
    leaders, names = usual_leaders(table), dict.fromkeys(table["vehicle"].unique())
    first_seen = table.groupby("vehicle", sort=False)["time"].min()
    if not recording.is_platoon and (first_seen <= first_seen.min() + 5).mean() <= 0.5:
        return []
    chains = ([name, *(car for car in cars_ahead(name, leaders) if car in names)] for name in names)
    chain = max(chains, key=len)[::-1]
    keeps_order = recording.simulated or not (_count_leaders_or_lanes(table) > 1).any()
    return chain if recording.is_platoon or (len(chain) == len(names) and keeps_order) else []


def _count_leaders_or_lanes(table: pd.DataFrame) -> pd.Series:
    """Return for each car the number of its different leaders or lanes, whichever is larger."""
    return table.groupby("vehicle")[list(table.columns.intersection(["leader", "lane"]))].nunique().max(axis=1)


def longest_stretch(recording: Recording, vehicle: str | None) -> pd.DataFrame:
    """Return the rows of the longest unbroken stretch in which one car follows one leader.

    If no car follows another, it is the longest stretch in which a car is recorded at all. `vehicle` restricts the
    choice to that follower or, if it follows nobody, to the cars that it leads, and failing that to its own rows.
    """
    table = recording.table
    names = find_cars(recording, vehicle) if vehicle else None
    following, alone = table[table["gap"] > 0], table.assign(leader=None, gap=float("nan"))
    if names:
        choices = [
            following[following["vehicle"].isin(names)],
            following[following["leader"].isin(names)],
            alone[alone["vehicle"].isin(names)],
        ]
    else:
        choices = [following, alone]
    rows = next(rows for rows in choices if len(rows))
    numbers = pd.Series(stretch_numbers(rows, recording.step), rows.index)
    return rows[numbers == numbers.groupby(numbers).size().idxmax()]


def describe_choice(rows: pd.DataFrame, vehicle: str | None) -> str:
    """Return a note that tells the user which stretch `longest_stretch` took."""
    first = rows.iloc[0]
    behind = f" behind {first['leader']}" if pd.notna(first["leader"]) else ""
    span = f"{first['vehicle']}{behind} from {first['time']:.15g} to {rows['time'].iloc[-1]:.15g} s"
    if vehicle:
        return f"Took {span}, its longest stretch."
    return f"Took {span}, the longest stretch. For another, use --vehicle."
