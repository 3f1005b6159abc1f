"""Reads any table whose columns have usual names or are named by the user.

It may hold a drive cycle, a radar's log, pairs of leader and follower, or many cars. The readers of fixed layouts
share `layout_roles` and `read_roles`.
"""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from sumo_vtg.common.units import si_factor
from sumo_vtg.errors import InputError
from sumo_vtg.readers.cars import identify_cars
from sumo_vtg.readers.headerless import places_of
from sumo_vtg.readers.hints import columns_flag, resembles
from sumo_vtg.readers.recording import RawRecording
from sumo_vtg.readers.roles import LEADER_LENGTH_PATTERN, apply_user_columns, unit_in_key, usual_roles
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.settings.reading import DIMENSIONS

NAME = "table"
_TRAJECTORY_KEYS = {"time", "vehicle", "speed", "gap", "leader"}
_OWN_OUTPUT_KEYS = {"law", "acceleration", "leaderspeed"}
"""With `_TRAJECTORY_KEYS`, these mark a `trajectories.csv` that this package wrote."""
_ROAD_WIDTH = 60.0  # m
_SI_OR_NO_UNIT = re.compile(r"(m/s\^?[2²]?)?")


def has_required_roles(roles: Collection[str]) -> bool:
    """Return whether the roles describe a car's motion: a time, and a speed or a position."""
    return "time" in roles and ("speed" in roles or "position" in roles)


def matches(columns: Collection[str]) -> bool:
    """Return whether the required roles can be recognised from these column keys."""
    return has_required_roles(usual_roles(columns))


def read_roles(sheet: Sheet, roles: Mapping[str, str], units: Mapping[str, str] = {}) -> pd.DataFrame:
    """Return a table with one column per role, in SI units.

    `roles` gives each role's column key. `units` are the layout's units by role, for columns that state none. A length
    that is named as the leader's is returned as `leader_length`.
    """
    rows = {}
    for role, key in roles.items():
        if role not in DIMENSIONS:
            rows[role] = sheet.text(key, role)
        elif in_name := unit_in_key(key, role):
            rows[role] = sheet.numbers(key, role, in_name, "file")
        else:
            rows[role] = sheet.numbers(key, role, units.get(role, ""))
    for role, place in places_of(sheet.reading.columns).items():
        if role in DIMENSIONS and role in rows and np.isnan(rows[role]).all():
            raise InputError(f"column {place}, the {role}, is empty. Empty columns count too.")
    if sheet.reading.columns.get("relative_speed", "").startswith("-"):
        rows["relative_speed"] = -rows["relative_speed"]
    if re.match(LEADER_LENGTH_PATTERN, roles.get("length", "")):
        rows["leader_length"] = rows.pop("length")
    return pd.DataFrame(rows)


def layout_roles(sheet: Sheet, usual: Mapping[str, str]) -> dict[str, str]:
    """Return the column keys by role: those of `usual` that the file has, overridden by the user's `--columns`."""
    present = {role: key for role, key in usual.items() if key in sheet.columns}
    roles = apply_user_columns(present, sheet.reading.columns, sheet.names)
    if not has_required_roles(roles):
        raise InputError("a time and a speed are needed, and --columns leaves one out.")
    return {role: roles[role] for role in sorted(roles, key=[*DIMENSIONS, *roles].index)}


def _redundant_roles(roles: Mapping[str, str], sheet: Sheet) -> set[str]:
    """Return the roles that are not needed beside the others, so that a stray column of such a name does no harm."""
    redundant, has_gap = set[str](), "gap" in roles
    if "vehicle" in roles:
        ids = pd.unique(sheet.cells[roles["vehicle"]].astype(object))
        if len(ids) == len(sheet.line_numbers) > 1:
            redundant.add("vehicle")  # the column only numbers the rows
    has_cars = "vehicle" in roles.keys() - redundant
    finds_leaders = has_cars and not roles.keys() & {"leader", "leader_speed", "relative_speed", "leader_position"}
    finds_gaps = (has_cars or {"position", "leader_position"} <= roles.keys()) and not (has_gap or "spacing" in roles)
    if "leader_speed" in roles:
        redundant.add("relative_speed")
    if has_gap:
        redundant |= {"spacing", "length"}
    elif not finds_gaps and "spacing" not in roles:
        redundant.add("length")
    if not finds_gaps or "position" not in roles:
        redundant.add("leader_position")
    if "speed" in roles and not (finds_leaders or finds_gaps):
        redundant.add("position")
    if "spacing" in roles and si_factor(sheet.stated_unit(roles["spacing"], "time"), "time"):
        redundant.add("spacing")  # a headway in seconds is not a distance
    if "vehicle" in sheet.reading.columns:
        redundant.discard("vehicle")
    return redundant


def read(sheet: Sheet) -> RawRecording:
    """Read the columns that are recognised or named, and warn of unused ones that look as if they were needed."""
    roles, keys = layout_roles(sheet, usual_roles(sheet.columns)), set(sheet.columns)
    # A table in SI units with this package's column names keeps its own positions and accelerations.
    units = {sheet.stated_unit(key, "speed") for key in keys & {"speed", "acceleration"}}
    is_trajectory_table = (
        keys >= _TRAJECTORY_KEYS and not sheet.reading.units and all(_SI_OR_NO_UNIT.fullmatch(unit) for unit in units)
    )
    is_own_output = is_trajectory_table and keys >= _OWN_OUTPUT_KEYS
    redundant = _redundant_roles(roles, sheet)
    if is_trajectory_table:
        redundant.discard("position")
    if is_own_output:
        redundant.add("lane")
    roles = {role: key for role, key in roles.items() if role not in redundant}
    rows = read_roles(sheet, roles)
    if "law" in keys:
        rows["law"] = sheet.text("law")
    if is_trajectory_table and "acceleration" in keys:
        rows["acceleration"] = sheet.numbers("acceleration")
    if is_own_output:
        sheet.used_keys |= {"timegap", "lane"}  # these are expected, so they are not reported as unused
    if "spacing" in roles and "spacing" not in sheet.reading.columns:
        flag = columns_flag(sheet.names, sheet.reading.columns, {"gap": roles["spacing"]})
        sheet.warnings.append(
            f"{sheet.names[roles['spacing']]} is taken as front to front. If it is the gap, use {flag}."
        )
    if "frame" in roles["time"] and sheet.sources["time"].unit_from == "assumed":
        sheet.warnings.append("The time seems to count frames, and is read as seconds. Give a rate: --units time=10Hz.")
    _warn_of_unused_columns(sheet, roles)
    raw = identify_cars(rows, sheet)
    raw.simulated = raw.is_si = is_own_output
    if "vehicle" in roles:
        raw.layout = "trajectory table"
    elif raw.is_speed_profile:
        raw.layout = "speed profile"
    else:
        raw.layout = "leader and follower"
    return raw


def _warn_of_unused_columns(sheet: Sheet, roles: Collection[str]) -> None:
    """Warn of each unused column whose name and values suggest that it holds a role that the table lacks."""
    finds_leaders = {"vehicle", "position"} <= {*roles} and "leader" not in roles
    has_gap = finds_leaders or any(role in roles for role in ("gap", "spacing", "leader_position", "leader"))
    lacks = {
        "vehicle": "vehicle" not in roles and "pair" not in roles,
        "gap": not has_gap,
        "leader_speed": not has_gap and "leader_speed" not in roles,
        "lane": finds_leaders and "lane" not in roles,
        "pair": finds_leaders and "pair" not in roles,
    }
    if finds_leaders and "y" in sheet.unused and np.ptp(np.nan_to_num(sheet.numbers("y"))) > _ROAD_WIDTH:
        sheet.warnings.append("y varies by more than a road's width. Name the distance along the road as the position.")
    for key, name in sheet.unused.items():
        for role in (role for role, is_lacking in lacks.items() if is_lacking and resembles(key, name, role)):
            cells = pd.Series(sheet.cells[key].astype(object)).astype(str)
            numbers, distinct = pd.to_numeric(cells, errors="coerce"), cells.nunique()
            is_label = 1 < distinct <= len(cells) / 2 and not np.any(numbers % 1 > 0)
            is_signal = numbers.notna().mean() > 0.5 and not (distinct > 1 and numbers.is_monotonic_increasing)
            if (is_signal if role in DIMENSIONS else is_label) and role not in sheet.reading.columns:
                use, ignore = (columns_flag(sheet.names, sheet.reading.columns, {role: x}) for x in (key, ""))
                sheet.warnings.append(
                    f"The column {name} is not used. If it is the {role}, use {use}. If there is none, use {ignore}."
                )
                break
