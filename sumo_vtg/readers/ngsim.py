"""NGSIM: feet and milliseconds, with the distance from front to front."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sumo_vtg.readers.cars import relate
from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Row, Sheet, is_number
from sumo_vtg.readers.table import layout_roles, take

NAME = "NGSIM"
_COLUMNS = {"time": "globaltime", "speed": "vvel", "spacing": "spaceheadway", "length": "vlength"}
_COLUMNS |= {"vehicle": "vehicleid", "leader": "preceding", "lane": "laneid"}
_OLDER = {"preceeding": "leader", "spacehdwy": "spacing", "spacing": "spacing"}
_UNITS = {"time": "ms", "speed": "ft/s", "spacing": "ft", "gap": "ft", "length": "ft", "position": "ft"}
_FIRST = "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length v_Width v_Class"
_ARTERIAL = "O_Zone D_Zone Int_ID Section_ID Direction Movement"
_LAST = "Preceding Following Space_Headway Time_Headway"
_FRAME = 0.1  # s


def matches(columns: Collection[str]) -> bool:
    return {"vehicleid", "vvel"} <= set(columns) and ("globaltime" in columns or "frameid" in columns)


def header_for(row: Row) -> Row:
    """The original text files have none."""
    if len(row) not in (18, 24) or not all(map(is_number, row)) or not (row[3].isdigit() and len(row[3]) >= 10):
        return []
    return f"{_FIRST} v_Vel v_Acc Lane_ID {_ARTERIAL * (len(row) == 24)} {_LAST}".split()


def read(sheet: Sheet) -> Raw:
    columns = _COLUMNS | {role: key for key, role in _OLDER.items() if key in sheet.columns}
    if columns["spacing"] not in sheet.columns:
        columns["position"] = "localy"
    units, periods = _UNITS, None
    if "frameid" in sheet.columns and not {"time"} & {*sheet.reading.columns, *sheet.reading.units}:
        periods = _periods(sheet)
        if periods is None:
            columns, units = columns | {"time": "frameid"}, units | {"time": "10 Hz"}
    rows = take(sheet, layout_roles(sheet, columns), units)
    # Ids begin anew at each site and in each period.
    parts = [sheet.text("location")] if "location" in sheet.columns else []
    parts = [part for part in (*parts, *([] if periods is None else [periods])) if part.nunique() > 1]
    if parts and "pair" not in rows:
        rows["pair"] = parts[0].str.cat(parts[1:], " ") if parts[1:] else parts[0]
    return relate(rows.assign(law="human"), sheet)


def _periods(sheet: Sheet) -> pd.Series | None:
    """A number for each period of recording. None where a spreadsheet has rounded `Global_Time`, or there is none."""
    if "globaltime" not in sheet.columns:
        return None
    starts = (sheet.numbers("globaltime") / 1000 - _FRAME * sheet.numbers("frameid")).round(2)
    begins, numbers = np.unique(np.nan_to_num(starts), return_inverse=True)
    if np.any(np.diff(begins) < 10):
        sheet.seen.discard("globaltime")
        sheet.notes.append("Global_Time does not count the frames in ms, so the clock is Frame_ID's.")
        return None
    return pd.Series(np.array([str(k + 1) for k in range(len(begins))], object)[numbers])
