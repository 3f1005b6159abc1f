"""Reads NGSIM's trajectories, which are in feet and milliseconds, and give the spacing from front to front."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sumo_vtg.readers.cars import identify_cars
from sumo_vtg.readers.recording import RawRecording
from sumo_vtg.readers.sheet import Row, Sheet, is_number
from sumo_vtg.readers.table import layout_roles, read_roles

NAME = "NGSIM"
_COLUMNS = {
    "time": "globaltime",
    "speed": "vvel",
    "spacing": "spaceheadway",
    "length": "vlength",
    "vehicle": "vehicleid",
    "leader": "preceding",
    "lane": "laneid",
}
_ALTERNATIVE_KEYS = {"preceeding": "leader", "spacehdwy": "spacing", "spacing": "spacing"}
_UNITS = {"time": "ms", "speed": "ft/s", "spacing": "ft", "gap": "ft", "length": "ft", "position": "ft"}
_FIRST_COLUMNS = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length v_Width v_Class"
)
_ARTERIAL_COLUMNS = "O_Zone D_Zone Int_ID Section_ID Direction Movement"
_LAST_COLUMNS = "Preceding Following Space_Headway Time_Headway"
_FRAME_DURATION = 0.1  # s


def matches(columns: Collection[str]) -> bool:
    """Return whether these column keys are NGSIM's."""
    return {"vehicleid", "vvel"} <= set(columns) and ("globaltime" in columns or "frameid" in columns)


def header_for(row: Row) -> Row:
    """Return the header for one of NGSIM's original text files, which have none, given its first row.

    Freeway files have 18 columns and arterial ones 24. The result is empty if the row is not NGSIM's.
    """
    if len(row) not in (18, 24) or not all(map(is_number, row)) or not (row[3].isdigit() and len(row[3]) >= 10):
        return []
    arterial = _ARTERIAL_COLUMNS if len(row) == 24 else ""
    return f"{_FIRST_COLUMNS} v_Vel v_Acc Lane_ID {arterial} {_LAST_COLUMNS}".split()


def read(sheet: Sheet) -> RawRecording:
    """Read the trajectories, all of human drivers. Each site and recording period is kept apart as a `pair`."""
    columns = _COLUMNS | {role: key for key, role in _ALTERNATIVE_KEYS.items() if key in sheet.columns}
    if columns["spacing"] not in sheet.columns:
        columns["position"] = "localy"
    units, periods = _UNITS, None
    if "frameid" in sheet.columns and not {"time"} & {*sheet.reading.columns, *sheet.reading.units}:
        periods = _periods(sheet)
        if periods is None:
            columns, units = columns | {"time": "frameid"}, units | {"time": "10 Hz"}
    rows = read_roles(sheet, layout_roles(sheet, columns), units)
    # Ids begin anew at each site and in each period.
    parts = [sheet.text("location")] if "location" in sheet.columns else []
    if periods is not None:
        parts.append(periods)
    parts = [part for part in parts if part.nunique() > 1]
    if parts and "pair" not in rows:
        rows["pair"] = parts[0].str.cat(parts[1:], " ") if len(parts) > 1 else parts[0]
    return identify_cars(rows.assign(law="human"), sheet)


def _periods(sheet: Sheet) -> pd.Series | None:
    """Return the number of each row's recording period, as text. Periods differ in when their frame count began.

    The result is None if `Global_Time` is missing or does not advance with the frames, as when a spreadsheet has
    rounded it.
    """
    if "globaltime" not in sheet.columns:
        return None
    starts = (sheet.numbers("globaltime") / 1000 - _FRAME_DURATION * sheet.numbers("frameid")).round(2)
    begins, numbers = np.unique(np.nan_to_num(starts), return_inverse=True)
    if np.any(np.diff(begins) < 10):
        sheet.used_keys.discard("globaltime")
        sheet.notes.append("Global_Time does not count the frames in ms, so the clock is Frame_ID's.")
        return None
    return pd.Series(np.array([str(k + 1) for k in range(len(begins))], object)[numbers])
