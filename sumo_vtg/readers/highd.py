"""highD's `tracks.csv`: boxes on a picture at 25 Hz. `x` is a box's left edge, and `width` the car's length."""

from collections.abc import Collection

from sumo_vtg.readers.cars import relate
from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.readers.table import layout_roles, take

NAME = "highD"
_COLUMNS = {"time": "frame", "speed": "xvelocity", "position": "x", "length": "width"}
_COLUMNS |= {"vehicle": "id", "leader": "precedingid", "lane": "laneid"}
_UNITS = {"time": "25 Hz", "speed": "m/s", "position": "m", "length": "m"}


def matches(columns: Collection[str]) -> bool:
    return {"frame", "id", "x", "width", "xvelocity", "laneid"} <= set(columns)


def read(sheet: Sheet) -> Raw:
    rows = take(sheet, layout_roles(sheet, _COLUMNS), _UNITS)
    if {"position", "speed", "length", "vehicle", "lane"} <= set(rows):
        goes_left = rows.groupby("lane")["speed"].transform("sum") < 0
        rows["position"] = (-rows["position"]).where(goes_left, rows["position"] + rows["length"])
        rows["speed"] = rows["speed"].mask(goes_left, -rows["speed"])
    return relate(rows, sheet)
