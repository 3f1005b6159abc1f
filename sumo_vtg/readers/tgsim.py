"""Reads TGSIM's motorway files, which give each car's centre on a map, in lanes that may bend."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.readers.cars import fallback_car_length, identify_cars
from sumo_vtg.readers.leaders import leader_values, next_in_lane
from sumo_vtg.readers.recording import RawRecording
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.readers.table import layout_roles, read_roles

NAME = "TGSIM"
_COLUMNS = {
    "time": "time",
    "speed": "speedkf",
    "length": "lengthsmoothed",
    "vehicle": "id",
    "lane": "lanekf",
    "pair": "runindex",
}
_UNITS = {"time": "s", "speed": "m/s", "length": "m"}


def matches(columns: Collection[str]) -> bool:
    """Return whether these column keys are TGSIM's."""
    return {"id", "time", "xlockf", "ylockf", "lanekf", "speedkf"} <= set(columns)


def read(sheet: Sheet) -> RawRecording:
    """Read the trajectories. The map coordinates are kept as `x` and `y` in m, to find the leaders from."""
    rows = read_roles(sheet, layout_roles(sheet, _COLUMNS), _UNITS)
    rows["x"], rows["y"] = (sheet.numbers(key, "position", "m") for key in ("xlockf", "ylockf"))
    if "length" not in rows:
        rows["length"] = fallback_car_length(sheet)
    for key in {"acc", "av"} & set(sheet.columns):
        rows["law"] = np.where(sheet.text(key).str.lower().isin(["yes", "1", "true"]), "acc", "human")
    raw = identify_cars(rows, sheet)
    raw.rows = raw.rows.drop(columns="leader")
    raw.leader_finder = _find_leaders_on_map
    return raw


def _find_leaders_on_map(rows: pd.DataFrame) -> tuple[Integers, Floats]:
    """Return each row's leader as a row number, or -1, and the gap to it in m.

    Cars are ordered along their lane's mean direction. The gap is the straight distance between two centres, less half
    of each car's length.
    """
    lanes = [rows[key] for key in rows.columns.intersection(["pair", "lane"])]
    heading = rows.groupby("vehicle")[["x", "y"]].diff().groupby(lanes).transform("sum")
    ahead = next_in_lane(rows, (rows[["x", "y"]] * heading).sum(axis=1, skipna=False))
    distance = np.hypot(*(leader_values(rows[key], ahead) - rows[key].to_numpy() for key in ("x", "y")))
    return ahead, distance - (leader_values(rows["length"], ahead) + rows["length"].to_numpy()) / 2
