"""Reads highD's `tracks.csv`, which describes cars as bounding boxes in a picture, at 25 Hz.

`x` is a box's left edge, and `width` is the car's length. AD4CHE has the same columns and an `orientation`, but runs at
30 Hz, and its `x` is a box's centre.
"""

from collections.abc import Collection

from sumo_vtg.readers.cars import identify_cars
from sumo_vtg.readers.recording import RawRecording
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.readers.table import layout_roles, read_roles

NAME = "highD"
_COLUMNS = {
    "time": "frame",
    "speed": "xvelocity",
    "position": "x",
    "length": "width",
    "vehicle": "id",
    "leader": "precedingid",
    "lane": "laneid",
}
_UNITS = {"time": "25 Hz", "speed": "m/s", "position": "m", "length": "m"}


def matches(columns: Collection[str]) -> bool:
    """Return whether these column keys are highD's."""
    return {"frame", "id", "x", "width", "xvelocity", "laneid"} <= set(columns)


def read(sheet: Sheet) -> RawRecording:
    """Read the tracks, so that on both carriageways a position is the front bumper's and grows as the car drives."""
    is_ad4che = "orientation" in sheet.columns
    rows = read_roles(sheet, layout_roles(sheet, _COLUMNS), _UNITS | {"time": "30 Hz"} if is_ad4che else _UNITS)
    if {"position", "speed", "length", "vehicle", "lane"} <= set(rows):
        goes_left = rows.groupby("lane")["speed"].transform("sum") < 0
        left_edge = rows["position"] - rows["length"] / 2 if is_ad4che else rows["position"]
        rows["position"] = (-left_edge).where(goes_left, left_edge + rows["length"])
        rows["speed"] = rows["speed"].mask(goes_left, -rows["speed"])
    raw = identify_cars(rows, sheet)
    raw.layout = "AD4CHE" if is_ad4che else ""
    return raw
