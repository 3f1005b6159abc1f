"""Finds the columns of a table of detectors, and reads its flows."""

import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.units import si_factor
from sumo_vtg.errors import InputError
from sumo_vtg.readers.files import open_sheet
from sumo_vtg.readers.headerless import places_of
from sumo_vtg.readers.hints import UnknownHeaderError, columns_flag
from sumo_vtg.readers.roles import apply_user_columns, find_column, join_names, unit_after
from sumo_vtg.readers.sheet import ColumnSource, Row, Sheet, names_by_key
from sumo_vtg.settings.reading import DetectorReading, check_size

_FLOW = r"(?:total|mean|avg)?flow(?:rate)?|q|demand|vehsperhour|vph|vehh"
_COUNT = r"(?:total|veh|vehicle|traffic)?(?:counts?|volume|vol)|vehicles|cars|veh|n|nvehcontrib|nvehentered"
_FLOW_UNIT = r"(?:veh(?:icle)?s?|cars|pcu?|v)(?:/|p|per)?(\d*)([a-z]+)"
_MILEPOST = "milepost|mileposts|milemarker|postmile|abspm|abspostmile|mp"
# For each role, the patterns that a whole column key may match, from the most certain to the least.
_KEY_PATTERNS = {
    "time": (
        "timestamp|datetime",
        "time|t",
        r"(?:interval|period)?(?:start|begin)(?:time)?|from|\d+minutes?|hour|minute",
        "date",
    ),
    "end": ("(?:interval|period)?end(?:time)?|to|until",),
    "date": ("date|day",),
    "station": ("station(?:id|name|no|number)?", "(?:detector|det|vds|loop|site|sensor)(?:id|name|no|number)?|id"),
    "position": ("position|pos|x|location|distance|chainage", _MILEPOST, "km|kilometre|kilometer"),
    "flow": (f"(?:{_FLOW})(?:[,/]?{_FLOW_UNIT})?", _COUNT),
    "speed": ("(?:avg|average|mean)?(?:speed|velocity)|spd|v|mph|kph|km/?h",),
    "lane": ("lane(?:id|no|number|index)?",),
    "lane_type": ("lanetype",),
    "direction": ("direction(?:oftravel)?|dir",),
    "observed": ("(?:is|%|pct|percent)?observed",),
}


def _usual_roles(columns: Collection[str]) -> dict[str, str]:
    """Return the column key for each role that can be recognised by name."""
    found: dict[str, str] = {}
    for role, patterns in _KEY_PATTERNS.items():
        keys = (key for pattern in patterns for key in columns if unit_after(pattern, key[:80], role) is not None)
        if key := next((key for key in keys if key not in found.values()), None):
            found[role] = key
    return found


def _is_header(reading: DetectorReading, header: Row) -> bool:
    names, places = names_by_key(header), places_of(reading.columns)
    named = {role for role, name in reading.columns.items() if role not in places and find_column(name, names)}
    return {"time", "flow"} <= named | _usual_roles(names).keys()


def _find_roles(names: Mapping[str, str], reading: DetectorReading, needed: Collection[str]) -> dict[str, str]:
    """Return the column key for each role, and refuse a table that lacks a `needed` one."""
    roles = apply_user_columns(_usual_roles(names), reading.columns, names)
    if missing := [role for role in needed if role not in roles]:
        found = {role: key for role, key in roles.items() if role in needed and role not in reading.columns}
        start = columns_flag(names, reading.columns, found) if found or reading.columns else "--columns"
        raise InputError(
            f"no column is called {' or '.join(missing)}. Its columns are {join_names(names.values())}. "
            f"For `detectors`, add {' and '.join(f'{role}=NAME' for role in missing)} to {start}."
        )
    return roles


def open_table(path: Path, reading: DetectorReading, needed: Collection[str]) -> tuple[Sheet, dict[str, str]]:
    """Return a file's cells, and the column key for each role."""
    check_size(path)
    try:
        sheet = open_sheet(path, partial(_is_header, reading), reading, progress=False)
    except UnknownHeaderError as error:
        _find_roles(error.names, reading, needed)  # it says which of a detector's columns are missing
        raise
    sheet.reading = reading
    return sheet, _find_roles(sheet.names, reading, needed)


def unit_by_name(key: str, role: str) -> str:
    """Return the unit that a column's name implies, such as "mi" for a milepost, or ""."""
    if role == "position" and re.fullmatch(_MILEPOST, key):
        return "mi"
    return next(filter(None, (unit_after(pattern, key, role) for pattern in _KEY_PATTERNS[role])), "")


def _seconds_counted(unit: str) -> float | None:
    """Return the time in s to which a unit of flow refers: 0 for a count in each row, and None for no such unit.

    >>> [_seconds_counted(unit) for unit in ("veh/h", "vph", "Veh/5 Minutes", "count", "veh/h/lane")]
    [3600, 3600, 300, 0, None]
    """
    text = re.sub(r"[\s_.]+", "", unit.casefold())
    if re.fullmatch(rf"{_COUNT}|veh/(?:row|interval)", text):
        return 0
    if match := re.fullmatch(r"(?:veh(?:icle)?s?|cars|pcu?|v|1|#)?(?:per|/|p)?(\d*)([a-z]+)", text):
        factor = si_factor(match[2], "time")
        return factor and int(match[1] or 1) * factor
    return None


def _flow_unit(sheet: Sheet, key: str) -> ColumnSource:
    name = sheet.names[key]
    if "flow" in sheet.reading.units:
        return ColumnSource(name, sheet.reading.units["flow"], "--units")
    if stated := sheet.unit_beside_name(key):
        return ColumnSource(name, stated, "file")
    if (ending := re.search(f"(?:{_FLOW_UNIT}|vehsperhour)$", key)) and _seconds_counted(ending[0]):
        return ColumnSource(name, "veh/h" if _seconds_counted(ending[0]) == 3600 else ending[0], "file")
    if re.fullmatch(f"{_COUNT}|totalflow", key):  # the last is PeMS's name for the count in a row
        return ColumnSource(name, "count", "layout")
    return ColumnSource(name, "veh/h", "assumed")


def counts_cars(sheet: Sheet) -> bool:
    """Return True if the flows that have been read were the cars in each row."""
    return _seconds_counted(sheet.sources["flow"].unit) == 0


def read_flows(sheet: Sheet, key: str, durations: Floats | float) -> Floats:
    """Return a column of flows or of counts in veh/h. `durations` is how long each row lasts, in s."""
    source = sheet.sources["flow"] = _flow_unit(sheet, key)
    if (seconds := _seconds_counted(source.unit)) is None:
        raise InputError(
            f"the column {source.column!r} is in {source.unit!r}, which is no known unit of a flow over all lanes. "
            "The units are veh/h, veh/5min and the like, or count for the cars in each row."
        )
    cells = sheet.text(key).head(5000)
    is_grouped = cells.str.fullmatch(r"[1-9]\d{0,2}[.,](?!000)\d{3}")
    if sheet.decimal_comma and is_grouped.any() and cells.str.fullmatch(r"\d{0,3}|[1-9]\d?[.,]\d{3}").all():
        raise InputError(f"the flow {cells[is_grouped].iloc[0]!r} may have a mark for thousands. Save it without one.")
    return sheet.plain_numbers(key) * 3600 / (seconds or durations)
