"""Reads a table with a row for each station and interval, or for each of their lanes, into a `DetectorGrid`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.display.numbers import counted
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.measures.breakdowns import DetectorGrid
from sumo_vtg.readers.loops.columns import open_table, read_flows, unit_by_name
from sumo_vtg.readers.loops.times import read_times, usual_interval
from sumo_vtg.readers.recording import describe_reading
from sumo_vtg.readers.roles import join_names
from sumo_vtg.readers.sheet import ColumnSource, Sheet
from sumo_vtg.readers.units import si_factor
from sumo_vtg.settings.reading import DetectorReading

_MOST_CELLS = 30_000_000
_FASTEST_MEAN = 70.0  # m/s; a higher mean speed is a code for a fault, such as 255 km/h
_MOST_FLOW = 40_000.0  # veh/h; likewise
_USUAL_TOP_SPEED = 42.0  # m/s; no road's mean speeds are often above this
_LEAST_SPACING = 20.0  # m
_LEAST_USUAL_INTERVAL = 20.0  # s


@dataclass(frozen=True)
class DetectorTable:
    """A file of detectors as it was read."""

    grid: DetectorGrid
    first_day: date | None
    """The day from whose midnight the times count, if the file has dates."""
    is_time_of_day: bool
    understanding: str
    notes: list[str]
    warnings: list[str]


def _read_speeds(sheet: Sheet, key: str) -> Floats:
    """Return the speeds in m/s. If the file states no unit, their size must show it."""
    speeds = sheet.numbers(key, "speed", unit_by_name(key, "speed") or (key if si_factor(key, "speed") else ""), "file")
    if not (speeds > 0).any():
        raise InputError(f"the column {sheet.names[key]!r} holds no speed above 0.")
    source, usual = sheet.sources["speed"], np.quantile(speeds[speeds > 0], 0.75)
    if usual <= _USUAL_TOP_SPEED:
        return speeds
    if source.unit_from == "assumed" and usual * 0.44704 > _USUAL_TOP_SPEED >= usual / 3.6:
        sheet.sources["speed"] = ColumnSource(source.column, "km/h", "assumed")
        sheet.warnings.append(f"Speeds of {usual:.0f} fit only km/h, and are read so. Confirm with --units speed=km/h.")
        return speeds / 3.6
    raise InputError(
        f"read in {source.unit}, a quarter of the speeds are above {usual:.0f} m/s. "
        "Give their unit, as in --units speed=mph or speed=km/h."
    )


def _read_positions(sheet: Sheet, roles: Mapping[str, str]) -> Floats:
    """Return the positions in m, growing in the direction of travel."""
    if "position" not in roles:
        if "station" in roles and sheet.text(roles["station"]).nunique() > 1:
            raise InputError("it has several stations, and no column of their positions. Add one, or name it.")
        return np.zeros(len(sheet.line_numbers))
    key, is_reversed = roles["position"], sheet.reading.columns.get("position", "").startswith("-")
    positions = sheet.numbers(key, "position", unit_by_name(key, "position"), "layout")
    spacings = np.diff(np.unique(positions[~np.isnan(positions)]))
    if len(spacings) and np.median(spacings) < _LEAST_SPACING and sheet.sources["position"].unit_from == "assumed":
        raise InputError(
            f"read in m, its stations are {np.median(spacings):.3g} m apart. "
            "Give the unit of the positions, as in --units position=mi or position=km."
        )
    directions = set(sheet.text(roles["direction"], "direction").str.upper()) - {""} if "direction" in roles else set()
    if len(directions) > 1:
        raise InputError(f"it mixes the directions {join_names(sorted(directions))}. Give the rows of one.")
    if directions & {"S", "W", "SB", "WB", "SOUTH", "WEST", "SOUTHBOUND", "WESTBOUND"} and not is_reversed:
        sheet.warnings.append(
            "Traffic is taken to move towards higher positions, but mileposts fall to the south and to the west. "
            f"If these do, use --columns position=-{sheet.names[key]}."
        )
    return -positions if is_reversed else positions


def _read_rows(sheet: Sheet, roles: Mapping[str, str], times: Floats, interval: float) -> pd.DataFrame:
    """Return the file's rows in SI units, with NaN for each value that is missing or cannot be a measurement."""
    rows = pd.DataFrame({"time": times, "position": _read_positions(sheet, roles), "line": sheet.line_numbers})
    rows["flow"], rows["speed"] = read_flows(sheet, roles["flow"], interval), _read_speeds(sheet, roles["speed"])
    by_place = rows["position"].map(lambda position: f"{position:.0f}m")
    rows["station"] = sheet.text(roles["station"], "station") if "station" in roles else by_place
    rows["lane"] = sheet.text(roles["lane"], "lane") if "lane" in roles else ""
    is_faulty = (rows["flow"] < 0) | (rows["flow"] > _MOST_FLOW)
    if "observed" in roles:
        is_faulty |= sheet.text(roles["observed"], "observed").str.fullmatch(r"(?i)0+([.,]0*)?\s*%?|false|no")
    has_bad_speed = ((rows["speed"] <= 0) & (rows["flow"] > 0)) | (rows["speed"] > _FASTEST_MEAN)
    if count := int((is_faulty | has_bad_speed).sum()):
        sheet.notes.append(f"{count} rows were not observed, or have a flow or a speed that is no measurement.")
    rows["flow"] = rows["flow"].mask(is_faulty)
    rows["speed"] = rows["speed"].mask(is_faulty | has_bad_speed | (rows["speed"] <= 0))
    is_placed = rows["time"].notna() & rows["position"].notna() & (rows["station"] != "")
    if count := int((~is_placed).sum()):
        sheet.warnings.append(f"{count} rows have no time, position or station, and are left out.")
    return rows[is_placed]


def _sum_lanes(rows: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Return one row for each station and interval. It is a hole unless each of the station's lanes has a flow."""
    keys = ["station", "row"]
    distinct = rows.drop_duplicates([*keys, "lane", "flow", "speed"])
    if (is_twice := distinct.duplicated([*keys, "lane"])).any():
        row = distinct[is_twice].iloc[0]
        raise InputError(
            f"line {row['line']} repeats the time of the station {row['station']}, with other values. If such rows are "
            "other stations or lanes, name that column, as in --columns station=NAME or lane=NAME."
        )
    if count := len(rows) - len(distinct):
        sheet.warnings.append(f"{count} rows repeat others, and are left out. For lanes, use --columns lane=NAME.")
    if distinct["lane"].nunique() == 1:
        return distinct
    timed_flow = distinct["flow"].where(distinct["speed"].notna())
    groups = distinct.assign(timed_flow=timed_flow, moment=timed_flow * distinct["speed"]).groupby(keys)
    sums = groups[["flow", "timed_flow", "moment"]].sum().assign(lanes=groups["flow"].count()).reset_index()
    is_whole = sums["lanes"] == sums["station"].map(distinct.groupby("station")["lane"].nunique())
    speed = sums["moment"] / sums["timed_flow"].where(sums["timed_flow"] > 0)
    return sums.assign(flow=sums["flow"].where(is_whole), speed=speed.where(is_whole))


def _to_grid(rows: pd.DataFrame, interval: float, sheet: Sheet) -> DetectorGrid:
    start = float(rows["time"].min())
    steps = (rows["time"] - start) / interval
    if (is_off := (steps - steps.round()).abs() > 0.1).any():
        raise InputError(
            f"its rows are {interval:g} s apart, but the time on line {rows['line'][is_off].min()} is not."
        )
    places = rows.groupby("station", sort=False)["position"].agg(["min", "max"]).sort_values("min", kind="stable")
    if (has_moved := places["max"] - places["min"] > 1).any():
        raise InputError(f"the station {places.index[has_moved][0]} has several positions. Check the station's column.")
    shape = round(steps.max()) + 1, len(places)
    if shape[0] * shape[1] > _MOST_CELLS:
        raise InputError(
            f"it spans {shape[0]:,} intervals of {interval:g} s. Check its times, or use --start and --end."
        )
    rows = _sum_lanes(rows.assign(row=steps.round().astype(int)), sheet)
    flow, speed = np.full(shape, np.nan), np.full(shape, np.nan)
    cells = rows["row"].to_numpy(), places.index.get_indexer(rows["station"])
    flow[cells], speed[cells] = rows["flow"], rows["speed"]
    if np.isnan(flow).all():
        raise InputError("no row has a flow that can be a measurement.")
    grid = DetectorGrid(tuple(places.index), places["min"].to_numpy(), start, interval, flow, speed)
    if grid.holes:
        sheet.notes.append(f"A station's flow is missing {counted(grid.holes, 'time')}. Such holes are not filled in.")
    if empty := int((~grid.has_values).sum()):
        sheet.notes.append(f"No station has a flow in {counted(empty, 'interval')} between the first and the last.")
    return grid


def _warn_of_doubtful_units(sheet: Sheet, grid: DetectorGrid) -> None:
    if sheet.sources["time"].unit_from == "assumed" and grid.interval < _LEAST_USUAL_INTERVAL:
        sheet.warnings.append(
            f"Rows {grid.interval:g} s apart are unusual. If those are minutes, use --units time=min."
        )
    flows, hourly = grid.flow[~np.isnan(grid.flow)], 3600 / grid.interval
    # Counts in veh/h are multiples of the intervals in an hour, and counts themselves are small.
    could_be_counts = hourly > 1 and np.quantile(flows, 0.99) * hourly < _MOST_FLOW / 2 and not (flows % 1).any()
    if sheet.sources["flow"].unit_from == "assumed" and could_be_counts and (flows % hourly).any():
        sheet.warnings.append("The flows are read in veh/h. If they are the cars in each row, use --units flow=count.")
    for role in sheet.reading.units.keys() - sheet.sources.keys():
        sheet.warnings.append(f"units.{role} has no effect: no column is used as the {role}. See --columns.")


def read_detectors(path: Path, reading: DetectorReading, start: float | None, end: float | None) -> DetectorTable:
    """Read a file of detectors. Only the rows that begin from `start` and before `end`, in s, are kept."""
    try:
        sheet, roles = open_table(path, reading, needed=("time", "flow", "speed"))
        times = read_times(sheet, roles)
        rows = _read_rows(sheet, roles, times.seconds, interval := usual_interval(times.seconds))
        if rows.empty:
            raise InputError("no row has a time, a position and a station.")
        first, last = rows["time"].min(), rows["time"].max()
        rows = rows[rows["time"].between(first if start is None else start, np.inf if end is None else end, "left")]
        if rows.empty:
            raise InputError(f"no row lies between --start and --end. Its times run from {first:.0f} to {last:.0f} s.")
        grid = _to_grid(rows, interval, sheet)
        _warn_of_doubtful_units(sheet, grid)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    for warning in sheet.warnings:
        warnings.warn(f"{path.name}: {warning}", ResultWarning, 3)
    understanding = describe_reading("detectors", sheet.sources, list(sheet.unused.values()))
    return DetectorTable(grid, times.first_day, times.is_time_of_day, understanding, sheet.notes, sheet.warnings)
