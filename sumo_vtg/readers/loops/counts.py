"""Reads a file of counts, or one station of a table of detectors, as a demand."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError, ResultWarning, suggestion
from sumo_vtg.readers.loops.columns import open_table
from sumo_vtg.readers.loops.rows import add_flows, label_rows, sum_lanes, usual_interval
from sumo_vtg.readers.loops.times import read_times
from sumo_vtg.readers.roles import join_names
from sumo_vtg.readers.sheet import DAY, Sheet
from sumo_vtg.settings.reading import DetectorReading


def _rows_of_station(rows: pd.DataFrame, station: str, path: Path) -> pd.DataFrame:
    """Return the rows of the station that is meant."""
    known = list(rows["station"].unique())
    if station and station not in known:
        raise InputError(f"it has no station {station!r}. {suggestion(station, known)[:200] if any(known) else ''}")
    if not station and 1 < len(known) < len(rows):  # a column with a new value in each row only numbers the rows
        raise InputError(f"it has the stations {join_names(known, 6)}. Name one, as in {path.name}:{known[0]}.")
    return rows[rows["station"] == station] if station else rows.assign(station="")


def _durations(sheet: Sheet, roles: Mapping[str, str], starts: Floats, rows: pd.DataFrame) -> Floats:
    """Return how long each of the sheet's rows lasts, in s. Without a column of ends, all are equally long."""
    if "end" not in roles:
        return np.full(len(starts), usual_interval(rows))
    ends = read_times(sheet, roles, "end")
    durations = (ends.seconds - starts) % DAY if ends.is_time_of_day else ends.seconds - starts
    if not (durations > 0).any():
        raise InputError(f"no time in the column {sheet.names[roles['end']]!r} lies after its row's start.")
    return np.where(durations > 0, durations, np.nan)


def read_counts(path: Path, station: str = "") -> list[list[float]]:
    """Return the start in s, the end in s and the whole number of cars of each interval, from the file's first time."""
    try:
        sheet, roles = open_table(path, DetectorReading(), needed=("time", "flow"))
        starts = read_times(sheet, roles).seconds
        all_rows = label_rows(sheet, roles, starts)
        rows, zero = _rows_of_station(all_rows, station, path), all_rows["time"].min()
        durations = _durations(sheet, roles, starts, rows)
        rows = add_flows(rows, sheet, roles, durations).assign(end=(starts + durations)[rows.index], speed=np.nan)
        if not (is_bad := rows[["flow", "end"]].isna().any(axis=1)).any():
            rows = sum_lanes(rows, sheet).sort_values("time")
            is_bad = rows["flow"].isna()
        if is_bad.any():
            raise InputError(f"line {rows['line'][is_bad].min()} has no interval or no count. A demand has no holes.")
        if (is_apart := (rows["time"] - rows["end"].shift(fill_value=zero)).abs() > 0.01).any():
            raise InputError(
                f"an interval is missing before line {rows['line'][is_apart].iloc[0]}, or two overlap there. "
                "A demand has no holes. If the intervals' lengths differ, add a column `end`."
            )
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    for warning in sheet.warnings:
        warnings.warn(f"{path.name}: {warning}", ResultWarning, 2)
    # Rounding the running total loses no car where flows make fractions of one.
    cars = np.diff(np.round(np.cumsum(rows["flow"] * (rows["end"] - rows["time"]) / 3600) + 1e-9), prepend=0)
    return np.column_stack([(rows[["time", "end"]] - zero).round(3), cars]).tolist()
