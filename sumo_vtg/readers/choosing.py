"""Choosing among a recording's cars."""

import re

import pandas as pd

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.measures.followers import cars_ahead, stretch_numbers, usual_leaders
from sumo_vtg.readers.recording import Recording
from sumo_vtg.readers.roles import listed


def named(recording: Recording, vehicle: str) -> list[str]:
    """The car of this name. Failing that, those of the pair of this number, or of this id in any run."""
    names, wanted = list(recording.table["vehicle"].unique()), re.escape(vehicle.strip())
    for pattern in (wanted, f"(?i){wanted}", rf"{wanted} \(.*\)", rf"(\S+ )?{wanted}( #\d+)?"):
        if found := [name for name in names if re.fullmatch(pattern, name)]:
            return found
    hint = suggestion(vehicle, names) if len(names) <= 12 else f"Its cars are {listed(names, 8)}."
    raise InputError(f"{recording.path.name} has no car {vehicle!r}. {hint}")


def whole_platoon(recording: Recording) -> list[str]:
    """From front to back, if the recording is of one platoon; else nothing."""
    table = recording.table
    leaders, names = usual_leaders(table), dict.fromkeys(table["vehicle"].unique())
    first_seen = table.groupby("vehicle", sort=False)["time"].min()
    if not recording.is_platoon and (first_seen <= first_seen.min() + 5).mean() <= 0.5:
        return []
    chain = max(([name, *filter(names.__contains__, cars_ahead(name, leaders))][::-1] for name in names), key=len)
    keeps_order = recording.simulated or not (_kinds_per_car(table) > 1).any()
    return chain if recording.is_platoon or (len(chain) == len(names) and keeps_order) else []


def _kinds_per_car(table: pd.DataFrame) -> pd.Series:
    """How many leaders, or lanes, each car has."""
    return table.groupby("vehicle")[list(table.columns.intersection(["leader", "lane"]))].nunique().max(axis=1)


def longest_stretch(recording: Recording, vehicle: str | None) -> pd.DataFrame:
    """The rows of the longest in which a car follows one leader, or else is recorded at all.

    `vehicle` is the follower, or the leader if it follows nobody.
    """
    table, names = recording.table, named(recording, vehicle) if vehicle else None
    following = table[table["gap"] > 0]
    choices = [following, table.assign(leader=None, gap=float("nan"))]
    if names:
        choices = [
            rows[rows[key].isin(names)]
            for rows, key in zip((following, *choices), ("vehicle", "leader", "vehicle"), strict=True)
        ]
    rows = next(rows for rows in choices if len(rows))
    numbers = pd.Series(stretch_numbers(rows, recording.step), rows.index)
    return rows[numbers == numbers.groupby(numbers).size().idxmax()]


def describe_choice(rows: pd.DataFrame, vehicle: str | None) -> str:
    first = rows.iloc[0]
    behind = f" behind {first['leader']}" * pd.notna(first["leader"])
    span = f"{first['vehicle']}{behind} from {first['time']:.15g} to {rows['time'].iloc[-1]:.15g} s"
    return f"Took {span}, " + (
        "its longest stretch." if vehicle else "the longest stretch. For another, use --vehicle."
    )
