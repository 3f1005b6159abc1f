"""Reads a table with a row for each station and interval, or for each of their lanes, into a `DetectorGrid`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.units import si_factor
from sumo_vtg.display.numbers import counted
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.measures.breakdowns import DetectorGrid
from sumo_vtg.readers.loops.columns import open_table, unit_by_name
from sumo_vtg.readers.loops.rows import add_flows, check_even_counts, label_rows, sum_lanes, usual_interval
from sumo_vtg.readers.loops.times import read_times
from sumo_vtg.readers.recording import describe_reading
from sumo_vtg.readers.roles import join_names
from sumo_vtg.readers.sheet import ColumnSource, Sheet
from sumo_vtg.settings.reading import DetectorReading

_MOST_CELLS = 30_000_000
_FASTEST_MEAN = 70.0  # m/s; a higher mean speed is a code for a fault, such as 255 km/h
_USUAL_TOP_SPEED = 42.0  # m/s; no road's mean speeds are often above this
_LEAST_SPACING = 20.0  # m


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


def _read_speeds(sheet: Sheet, key: str, rows: pd.Index) -> Floats:
    """Return the speeds of these rows in m/s. If the file states no unit, their size must show it."""
    in_name = unit_by_name(key, "speed") or (key if si_factor(key, "speed") else "")
    speeds = sheet.numbers(key, "speed", in_name, "file")[rows]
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


def _read_positions(sheet: Sheet, roles: Mapping[str, str], rows: pd.Index, is_reversed: bool) -> Floats:
    """Return the positions of these rows in m, growing in the direction of travel."""
    if "position" not in roles:
        if "station" in roles and sheet.text(roles["station"])[rows].nunique() > 1:
            raise InputError("it has several stations, and no column of their positions. Add one, or name it.")
        return np.zeros(len(rows))
    key = roles["position"]
    positions = sheet.numbers(key, "position", unit_by_name(key, "position"), "layout")[rows]
    spacings = np.diff(np.unique(positions[~np.isnan(positions)]))
    if len(spacings) and np.median(spacings) < _LEAST_SPACING and sheet.sources["position"].unit_from == "assumed":
        raise InputError(
            f"read in m, its stations are {np.median(spacings):.3g} m apart. "
            "Give the unit of the positions, as in --units position=mi or position=km."
        )
    directions = set[str]()
    if "direction" in roles:
        directions = set(sheet.text(roles["direction"], "direction")[rows].str.upper()) - {""}
    if len(directions) > 1:
        raise InputError(f"it mixes the directions {join_names(sorted(directions))}. Give the rows of one.")
    if directions & {"S", "W", "SB", "WB", "SOUTH", "WEST", "SOUTHBOUND", "WESTBOUND"} and not is_reversed:
        sheet.warnings.append(
            "Traffic is taken to move towards higher positions, but mileposts fall to the south and to the west. "
            f"If these do, use --columns position=-{sheet.names[key]}."
        )
    return -positions if is_reversed else positions


def _has_id_per_lane(rows: pd.DataFrame) -> bool:
    """Return True if the road has several lanes, and each id belongs to one lane's loop and not to a whole station."""
    return rows["lane"].nunique() > 1 and rows.groupby("station")["lane"].nunique().max() == 1


def _read_rows(
    sheet: Sheet, roles: Mapping[str, str], times: Floats, reading: DetectorReading
) -> tuple[pd.DataFrame, float]:
    """Return the file's rows in SI units, with NaN for each value that is no measurement, and their interval in s."""
    rows = label_rows(sheet, roles, times)
    rows = rows.assign(position=_read_positions(sheet, roles, rows.index, reading.has_falling_positions))
    if "station" not in roles or (_has_id_per_lane(rows) and "station" not in reading.columns):
        rows["station"] = rows["position"].map(lambda position: f"{position:.0f}m")
    is_placed = rows["time"].notna() & rows["position"].notna() & (rows["station"] != "")
    if not is_placed.any():
        raise InputError("no row has a time, a position and a station.")
    if count := int((~is_placed).sum()):
        sheet.warnings.append(f"{count} rows have no time, position or station, and are left out.")
    rows = add_flows(rows[is_placed], sheet, roles, interval := usual_interval(rows[is_placed]))
    check_even_counts(rows, sheet, interval)

    speed = _read_speeds(sheet, roles["speed"], rows.index)
    is_faulty = rows["is_faulty"] | ((speed <= 0) & (rows["flow"] > 0)) | (speed > _FASTEST_MEAN)
    if count := int(is_faulty.sum()):
        sheet.notes.append(f"{count} rows were not observed, or have a flow or a speed that is no measurement.")
    rows["speed"] = np.where(is_faulty | (speed <= 0), np.nan, speed)
    has_speeds = rows.groupby("station")["speed"].transform("count") > 0
    if not has_speeds.any():
        raise InputError("each row is marked as not observed, or has a flow or a speed that is no measurement.")
    if not has_speeds.all():  # such a station is a ramp's, or dead, and would hide a bottleneck before it
        sheet.warnings.append(
            f"Stations with no speed are left out: {join_names(rows['station'][~has_speeds].unique())}."
        )
    return rows[has_speeds], interval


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
    rows = sum_lanes(rows.assign(time=steps.round().astype(int)), sheet)  # the time is now a row of the grid
    flow, speed = np.full(shape, np.nan), np.full(shape, np.nan)
    cells = rows["time"].to_numpy(), places.index.get_indexer(rows["station"])
    flow[cells], speed[cells] = rows["flow"], rows["speed"]
    if np.isnan(flow).all():
        raise InputError("no row has a flow that can be a measurement.")
    grid = DetectorGrid(tuple(places.index), places["min"].to_numpy(), start, interval, flow, speed)
    if grid.holes:
        sheet.notes.append(f"A station's flow is missing {counted(grid.holes, 'time')}. Such holes are not filled in.")
    if empty := int((~grid.has_values).sum()):
        sheet.notes.append(f"No station has a flow in {counted(empty, 'interval')} between the first and the last.")
    return grid


def read_detectors(path: Path, reading: DetectorReading, start: float | None, end: float | None) -> DetectorTable:
    """Read a file of detectors. Only the rows that begin from `start` and before `end`, in s, are kept."""
    try:
        sheet, roles = open_table(path, reading, needed=("time", "flow", "speed"))
        times = read_times(sheet, roles)
        rows, interval = _read_rows(sheet, roles, times.seconds, reading)
        first, last = rows["time"].min(), rows["time"].max()
        rows = rows[rows["time"].between(first if start is None else start, np.inf if end is None else end, "left")]
        if rows.empty:
            raise InputError(f"no row lies between --start and --end. Its times run from {first:.0f} to {last:.0f} s.")
        grid = _to_grid(rows, interval, sheet)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    for role in reading.units.keys() - sheet.sources.keys():
        sheet.warnings.append(f"units.{role} has no effect: no column is used as the {role}. See --columns.")
    for warning in sheet.warnings:
        warnings.warn(f"{path.name}: {warning}", ResultWarning, 3)
    understanding = describe_reading("detectors", sheet.sources, list(sheet.unused.values()))
    return DetectorTable(grid, times.first_day, times.is_time_of_day, understanding, sheet.notes, sheet.warnings)
