"""Any table whose columns have usual names or are named by the user: a drive cycle, a radar, pairs, or many cars."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from sumo_vtg.errors import InputError
from sumo_vtg.readers.cars import relate
from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.roles import LEADERS_LENGTH, resembles, usual_roles, usual_unit, with_given
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.readers.units import factor
from sumo_vtg.settings.reading import DIMENSIONS

NAME = "table"
_LIKE_OURS = {"time", "vehicle", "speed", "gap", "leader"}
_OUR_OWN = {"law", "acceleration", "leaderspeed"}
_ROAD_WIDTH = 60.0  # m
_SI = re.compile(r"(m/s\^?[2²]?)?")


def is_enough(roles: Collection[str]) -> bool:
    return "time" in roles and ("speed" in roles or "position" in roles)


def matches(columns: Collection[str]) -> bool:
    return is_enough(usual_roles(columns))


def take(sheet: Sheet, roles: Mapping[str, str], units: Mapping[str, str] = {}) -> pd.DataFrame:
    """A column for each role, in SI. `units` are a layout's."""
    rows = {}
    for role, key in roles.items():
        if role not in DIMENSIONS:
            rows[role] = sheet.text(key, role)
        elif in_name := usual_unit(key, role):
            rows[role] = sheet.numbers(key, role, in_name, "file")
        else:
            rows[role] = sheet.numbers(key, role, units.get(role, ""))
    if sheet.reading.columns.get("relative_speed", "").startswith("-"):
        rows["relative_speed"] = -rows["relative_speed"]
    if re.match(LEADERS_LENGTH, roles.get("length", "")):
        rows["leader_length"] = rows.pop("length")
    return pd.DataFrame(rows)


def layout_roles(sheet: Sheet, usual: Mapping[str, str]) -> dict[str, str]:
    """Those of a layout that the file has, with what the user has named."""
    present = {role: key for role, key in usual.items() if key in sheet.columns}
    roles = with_given(present, sheet.reading.columns, sheet.names)
    if not is_enough(roles):
        raise InputError("a time and a speed are needed, and --columns leaves one out.")
    return {role: roles[role] for role in sorted(roles, key=[*DIMENSIONS, *roles].index)}


def _needless(roles: Mapping[str, str], sheet: Sheet) -> set[str]:
    """Roles that others make redundant, so that a stray column of such a name does no harm."""
    needless, has_gap = set[str](), "gap" in roles
    if "vehicle" in roles and len(pd.unique(sheet.cells[roles["vehicle"]].astype(object))) == len(sheet.lines) > 1:
        needless |= {"vehicle"}  # it counts the rows
    has_cars = "vehicle" in roles.keys() - needless
    finds_leaders = has_cars and not roles.keys() & {"leader", "leader_speed", "relative_speed", "leader_position"}
    finds_gaps = (has_cars or "leader_position" in roles) and not (has_gap or "spacing" in roles)
    needless |= {"relative_speed"} if "leader_speed" in roles else set()
    needless |= {"spacing", "length"} if has_gap else set() if finds_gaps or "spacing" in roles else {"length"}
    needless |= {"leader_position"} if not finds_gaps else set()
    needless |= {"position"} if "speed" in roles and not (finds_leaders or finds_gaps) else set()
    if "spacing" in roles and factor(sheet.stated_unit(roles["spacing"], "time"), "time"):
        needless |= {"spacing"}  # a headway in seconds
    return needless - {role for role in sheet.reading.columns if role == "vehicle"}


def read(sheet: Sheet) -> Raw:
    roles, has = layout_roles(sheet, usual_roles(sheet.columns)), set(sheet.columns)
    # With our own columns' names, and in SI, a table's positions and accelerations are taken as they are.
    units = {sheet.stated_unit(key, "speed") for key in has & {"speed", "acceleration"}}
    is_alike = has >= _LIKE_OURS and not sheet.reading.units and all(_SI.fullmatch(unit) for unit in units)
    is_ours = is_alike and has >= _OUR_OWN
    needless = _needless(roles, sheet) - ({"position"} if is_alike else set()) | ({"lane"} if is_ours else set())
    roles = {role: key for role, key in roles.items() if role not in needless}
    rows = take(sheet, roles)
    if "law" in has:
        rows["law"] = sheet.text("law")
    if is_alike and "acceleration" in has:
        rows["acceleration"] = sheet.numbers("acceleration")
    sheet.seen |= {"timegap", "lane"} if is_ours else set()
    if "spacing" in roles and "spacing" not in sheet.reading.columns:
        name = sheet.names[roles["spacing"]]
        sheet.doubts.append(f'{name} is taken as front to front. If it is the gap, use --columns "gap={name}".')
    _doubt_the_unused(sheet, roles)
    raw = relate(rows, sheet)
    raw.simulated = raw.is_si = is_ours
    raw.layout = "trajectory table" if "vehicle" in roles else "speed profile" if raw.sparse else "leader and follower"
    return raw


def _doubt_the_unused(sheet: Sheet, roles: Collection[str]) -> None:
    """A column that may hold what the table seems to lack."""
    finds_leaders = {"vehicle", "position"} <= {*roles} and "leader" not in roles
    has_gap = finds_leaders or any(role in roles for role in ("gap", "spacing", "leader_position", "leader"))
    lacks = {
        "vehicle": "vehicle" not in roles and "pair" not in roles,
        "gap": not has_gap,
        "leader_speed": not has_gap and "leader_speed" not in roles,
        **{role: finds_leaders and role not in roles for role in ("lane", "pair")},
    }
    if finds_leaders and "y" in sheet.unused and np.ptp(np.nan_to_num(sheet.numbers("y"))) > _ROAD_WIDTH:
        sheet.doubts.append("y varies by more than a road's width. Name the distance along the road as the position.")
    for key, name in sheet.unused.items():
        for role in (role for role, is_lacking in lacks.items() if is_lacking and resembles(key, role)):
            cells = pd.Series(sheet.cells[key].astype(object)).astype(str)
            numbers, kinds = pd.to_numeric(cells, errors="coerce"), cells.nunique()
            is_label = 1 < kinds <= len(cells) / 2 and not np.any(numbers % 1 > 0)
            is_signal = numbers.notna().mean() > 0.5 and not (kinds > 1 and numbers.is_monotonic_increasing)
            if (is_signal if role in DIMENSIONS else is_label) and role not in sheet.reading.columns:
                sheet.doubts.append(
                    f'The column {name} is not used. If it is the {role}, use --columns "{role}={name}"; '
                    f"if there is none, --columns {role}=."
                )
                break
