"""Reads Ultra-AV's numbered trajectories, each of a leader (LV) and its automated follower (FAV)."""

from collections.abc import Collection

from sumo_vtg.errors import InputError
from sumo_vtg.readers.cars import identify_cars
from sumo_vtg.readers.recording import RawRecording
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.readers.table import layout_roles, read_roles

NAME = "Ultra-AV"
_COLUMNS = {"time": "timeindex", "speed": "speedfav", "leader_speed": "speedlv", "pair": "trajectoryid"}


def matches(columns: Collection[str]) -> bool:
    """Return whether these column keys are Ultra-AV's."""
    return {"timeindex", "speedlv", "speedfav"} <= set(columns)


def read(sheet: Sheet) -> RawRecording:
    """Read each trajectory as a pair of cars that carry its number, such as "FAV 3" behind "LV 3"."""
    roles = layout_roles(sheet, _COLUMNS | {"gap": "spatialgap" if "spatialgap" in sheet.columns else "spacegap"})
    if not roles.keys() & {"gap", "spacing"}:
        raise InputError("there is no column Spatial_Gap or Space_Gap. Name the gap with --columns gap=NAME.")
    rows = read_roles(sheet, roles).assign(law="acc")
    rows["pair"] = rows.get("pair", "0")
    rows["leader"] = "LV " + rows["pair"].str.removesuffix(".0")
    return identify_cars(rows, sheet, ("FAV", "LV"))
