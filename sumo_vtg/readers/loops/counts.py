"""Reads a file of counts, or one station of a table of detectors, as a demand."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.readers.loops.columns import open_table, read_flows
from sumo_vtg.readers.loops.times import DAY, read_times, usual_interval
from sumo_vtg.readers.roles import join_names
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.settings.reading import DetectorReading

_MOST_FLOW = 30_000.0  # veh/h; more than ten lanes carry


def _rows_of_station(sheet: Sheet, roles: Mapping[str, str], station: str, path: Path) -> np.ndarray:
    """Return for each row whether it belongs to the station that is meant."""
    names = sheet.text(roles["station"]) if "station" in roles else pd.Series([""] * len(sheet.line_numbers))
    known = list(names.unique())
    if station and station not in known:
        raise InputError(f"it has no station {station!r}. {suggestion(station, known)[:200] if any(known) else ''}")
    if not station and 1 < len(known) < len(names):  # a column with a new value in each row only numbers the rows
        raise InputError(f"it has the stations {join_names(known, 6)}. Name one, as in {path.name}:{known[0]}.")
    return (names == station).to_numpy() if station else np.ones(len(names), bool)


def _ends(sheet: Sheet, roles: Mapping[str, str], starts: Floats, is_chosen: np.ndarray) -> Floats:
    """Return when each row's interval ends, in s. Without a column for that, all intervals are equally long."""
    if "end" not in roles:
        return starts + usual_interval(starts[is_chosen])
    ends = read_times(sheet, roles, "end")
    return starts + (ends.seconds - starts) % DAY if ends.is_time_of_day else ends.seconds


def read_counts(path: Path, station: str = "") -> list[list[float]]:
    """Return the start in s, the end in s and the whole number of cars of each interval. The first starts at 0."""
    try:
        sheet, roles = open_table(path, DetectorReading(), needed=("time", "flow"))
        is_chosen, starts = _rows_of_station(sheet, roles, station, path), read_times(sheet, roles).seconds
        ends = _ends(sheet, roles, starts, is_chosen)
        durations = np.where(ends > starts, ends - starts, np.nan)
        rows = pd.DataFrame({"start": starts, "end": ends, "line": sheet.line_numbers})
        rows["flow"] = read_flows(sheet, roles["flow"], durations) + 0 * durations
        rows = rows[is_chosen].sort_values("start", kind="stable")
        if (is_bad := ~(rows["flow"] >= 0)).any():
            raise InputError(f"line {rows['line'][is_bad].min()} has no interval or no count. A demand has no holes.")
        if (is_apart := (rows["start"] - rows["end"].shift()).abs() > 0.01).any():
            raise InputError(
                f"the interval on line {rows['line'][is_apart].iloc[0]} does not begin where the one before ends. "
                "Give each interval once. If their lengths differ, add a column `end`."
            )
        if rows["flow"].max() > _MOST_FLOW:
            raise InputError(
                f"line {rows['line'][rows['flow'].idxmax()]} makes {rows['flow'].max():,.0f} veh/h. "
                "Put the units into the header, as in `time (min)` and `flow (veh/h)`."
            )
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    # Rounding the running total loses no car where flows make fractions of one.
    cars = np.diff(np.round(np.cumsum(rows["flow"] * (rows["end"] - rows["start"]) / 3600) + 1e-9), prepend=0)
    times = (rows[["start", "end"]] - rows["start"].iloc[0]).round(3)
    return np.column_stack([times, cars]).tolist()
