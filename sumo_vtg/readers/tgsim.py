"""TGSIM's motorway files: each car's centre on a map, in lanes that may bend."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.readers.cars import car_length, relate
from sumo_vtg.readers.leaders import next_in_lane, of_leader
from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.readers.table import layout_roles, take

NAME = "TGSIM"
_COLUMNS = {"time": "time", "speed": "speedkf", "length": "lengthsmoothed"}
_COLUMNS |= {"vehicle": "id", "lane": "lanekf", "pair": "runindex"}
_UNITS = {"time": "s", "speed": "m/s", "length": "m"}


def matches(columns: Collection[str]) -> bool:
    return {"id", "time", "xlockf", "ylockf", "lanekf", "speedkf"} <= set(columns)


def read(sheet: Sheet) -> Raw:
    rows = take(sheet, layout_roles(sheet, _COLUMNS), _UNITS)
    rows["x"], rows["y"] = (sheet.numbers(key, "position", "m") for key in ("xlockf", "ylockf"))
    if "length" not in rows:
        rows["length"] = car_length(sheet)
    for key in {"acc", "av"} & set(sheet.columns):
        rows["law"] = np.where(sheet.text(key).str.lower().isin(["yes", "1", "true"]), "acc", "human")
    raw = relate(rows, sheet)
    raw.rows, raw.finder = raw.rows.drop(columns="leader"), _between_centres
    return raw


def _between_centres(rows: pd.DataFrame) -> tuple[Integers, Floats]:
    """Cars are put in order along their lane's mean direction."""
    lanes = [rows[key] for key in rows.columns.intersection(["pair", "lane"])]
    heading = rows.groupby("vehicle")[["x", "y"]].diff().groupby(lanes).transform("sum")
    ahead = next_in_lane(rows, (rows[["x", "y"]] * heading).sum(axis=1, skipna=False))
    distance = np.hypot(*(of_leader(rows[key], ahead) - rows[key].to_numpy() for key in ("x", "y")))
    return ahead, distance - (of_leader(rows["length"], ahead) + rows["length"].to_numpy()) / 2
