"""One set of cleaning rules for every format, and a count of what they did."""

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.measures.table import COLUMNS, make_table
from sumo_vtg.readers.leaders import link
from sumo_vtg.readers.plausibility import check_motion, check_scales, check_title
from sumo_vtg.readers.recording import LONGEST_BRIDGE, Raw, Recording
from sumo_vtg.readers.roles import listed
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.settings.schema import check_length

_FASTEST = 150.0  # m/s
_FINE_STEP = 0.1  # s
_JITTER = 0.02  # of a step
_LABELS = ("vehicle", "law", "leader", "lane", "pair", "is_back")
_WITHIN = {"gap": "leader", "spacing": "leader", "leader_speed": "leader", "pos": "lane"}
"""Columns that jump where another changes."""

Columns = dict[str, Any]


def _sampling_step(rows: pd.DataFrame) -> float:
    spans = rows.groupby("vehicle", sort=False)["time"].diff().dropna().to_numpy()
    if not len(spans):
        raise InputError("no car has more than one sample.")
    usual = np.median(spans)
    # Rounded clocks make 1/30 s into 0.03 and 0.04, so average the spans that are no holes.
    mean = spans[(spans > usual / 2) & (spans < usual * 1.5)].mean() if len(spans) > 2 else spans.min()
    rounded = float(f"{usual:.4g}") if abs(mean - usual) < 0.005 * usual else float(f"{mean:.6g}")
    time = rows["time"].to_numpy() - rows["time"].min()
    steps = [rounded, *[1 / max(round(1 / mean), 1), 1.001 / max(round(1 / mean), 1)] * int(mean < 1), float(mean)]
    misses = [
        np.mean(np.abs(time / x - np.round(time / x)) > _JITTER) if abs(x / mean - 1) < 0.005 else 1 for x in steps
    ]
    return steps[int(np.argmin(misses))] if min(misses) < 0.8 * misses[0] else rounded


def _bridge(grid: Floats, time: Floats, values: Floats, step: float, groups: Any = None) -> Floats:
    """Interpolate onto the grid, but not across a long hole, nor from one of `groups` to another."""
    known = ~np.isnan(values)
    if not known.any():
        return np.full(len(grid), np.nan)
    time, values, slack = time[known], values[known], _JITTER * step
    after = np.searchsorted(time, grid - slack).clip(max=len(time) - 1)
    before = (after - 1).clip(min=0)
    exact = np.abs(time[after] - grid) <= slack
    span = time[after] - time[before]
    between = (time[before] < grid) & (grid < time[after]) & (span <= max(LONGEST_BRIDGE, 1.5 * step) + slack)
    if groups is not None:
        between &= groups[known][before] == groups[known][after]
    return np.where(exact, values[after], np.where(between, np.interp(grid, time, values), np.nan))


def _derivative(speed: Floats, step: float) -> Floats:
    """Central differences, one-sided beside a hole."""
    slopes = np.diff(speed, prepend=np.nan, append=np.nan) / step
    back, ahead = slopes[:-1], slopes[1:]
    return np.nan_to_num(np.where(np.isnan(back), ahead, np.where(np.isnan(ahead), back, (back + ahead) / 2)))


def _resample(car: Columns, origin: float, step: float, counts: Counter[str]) -> Columns:
    """Labels come and go as numbers."""
    time = car["time"]
    ticks = (time - origin) / step
    first, last = int(np.ceil(ticks[0] - _JITTER)), int(np.floor(ticks[-1] + _JITTER))
    # Only ticks near a sample can get a value, so a stray time far away costs nothing.
    reach = np.arange(-1, int(max(LONGEST_BRIDGE / step, 1.5)) + 2)
    near = np.union1d(np.round(ticks), (np.floor(ticks[:-1][np.diff(ticks) > 1 + _JITTER, None]) + reach).ravel())
    tick = near[(near >= first) & (near <= last)].astype(int)
    grid = origin + tick * step
    latest = (np.searchsorted(time, grid + _JITTER * step) - 1).clip(min=0)
    columns: Columns = {"tick": tick, "time": grid.round(6)}
    for name in car.keys() - {"time"}:
        same = car.get(_WITHIN.get(name, ""))
        columns[name] = car[name][latest] if name in _LABELS else _bridge(grid, time, car[name], step, same)
    speed, uneven = columns["speed"], np.abs(ticks - np.round(ticks)) > _JITTER
    bridged = np.zeros(len(tick), bool)
    for name in car.keys() & {"speed", "gap", "spacing"}:
        bridged |= ~np.isnan(columns[name]) & ~np.isin(tick, np.round(ticks[~np.isnan(car[name])]))
    counts["samples off the common clock, interpolated"] += int(uneven.sum())
    counts["samples in short holes, bridged"] += int(bridged.sum())
    counts["samples in long holes, left out"] += int(last - first + 1 - (~np.isnan(speed)).sum())

    apart = np.flatnonzero(np.diff(tick) > 1) + 1
    if "acceleration" not in columns:
        columns["acceleration"] = np.concatenate([_derivative(piece, step) for piece in np.split(speed, apart)])
    columns["acceleration"] = np.nan_to_num(columns["acceleration"])
    if "position" not in columns:
        columns["position"] = (np.nancumsum(speed) - np.nan_to_num(speed[:1]).sum()) * step
    return {name: values[~np.isnan(speed)] for name, values in columns.items()}


def _on_one_clock(rows: pd.DataFrame, step: float, counts: Counter[str]) -> pd.DataFrame:
    labels = {name: pd.factorize(rows[name]) for name in rows.columns.intersection(_LABELS)}
    columns = {name: labels[name][0] if name in labels else rows[name].to_numpy(float) for name in rows}
    origin, ends = rows["time"].min(), [0, *np.flatnonzero(np.diff(columns["vehicle"])) + 1, len(rows)]
    cars = [
        _resample({name: values[first:last] for name, values in columns.items()}, origin, step, counts)
        for first, last in pairwise(ends)
    ]
    joined = {name: np.concatenate([car[name] for car in cars]) for name in cars[0]}
    if not len(joined["time"]):
        raise InputError("no row has a usable speed.")
    return pd.DataFrame(
        joined | {name: np.array([*words, None], object)[joined[name]] for name, (_, words) in labels.items()}
    )


def _fill_in(car: pd.DataFrame) -> pd.DataFrame:
    start, end = car["time"].min(), car["time"].max()
    time = start + _FINE_STEP * np.arange(check_length(end - start, _FINE_STEP) + 1)
    return car.iloc[np.zeros(len(time), int)].assign(time=time, speed=np.interp(time, car["time"], car["speed"]))


def _window(rows: pd.DataFrame, start: float | None, end: float | None) -> pd.DataFrame:
    time = rows["time"]
    inside = time.between(-np.inf if start is None else start - 1e-6, np.inf if end is None else end + 1e-6)
    if not inside.any():
        span = f"from {round(time.min(), 6):.15g} to {round(time.max(), 6):.15g} s"
        raise InputError(f"nothing lies between start and end: its clock runs {span}.")
    return rows[inside]


def _in_order(raw: Raw, sheet: Sheet, start: float | None, end: float | None, counts: Counter[str]) -> pd.DataFrame:
    """By car and time, with each time once."""
    rows = raw.rows.dropna(subset="time")
    counts["samples with no time, left out"] = len(raw.rows) - len(rows)
    if rows["speed"].isna().all():
        raise InputError("no row has both a time and a speed.")
    rows = _window(rows, start, end)
    repeated = rows.duplicated(["vehicle", "time"])
    if repeated.any() and (repeated & ~rows.duplicated(["vehicle", "time", "speed"])).mean() > 0.1:
        others = f" Tell them apart with --columns vehicle=NAME or pair=NAME, of: {listed(sheet.unused.values())}."
        raise InputError(
            "the same times occur again with other speeds. Is it several runs or cars, or is time rounded?"
            + others * bool(sheet.unused)
        )
    counts["samples at a repeated time, left out"] = int(repeated.sum())
    rows = rows[~repeated]
    return rows.iloc[np.lexsort([rows["time"], pd.factorize(rows["vehicle"])[0]])].assign(
        law=rows.get("law", "unknown")
    )


def _drop_unusable_gaps(rows: pd.DataFrame, simulated: bool, counts: Counter[str]) -> None:
    follows = rows["leader"].notna()
    unknown = follows & (rows["gap"].isna() | rows["leader_speed"].isna())
    negative = follows & ~unknown & (rows["gap"] <= 0)
    counts["samples with no gap or leader speed, no TTC taken"] = int(unknown.sum())
    counts["gaps of 0 or less, " + ("kept as collisions" if simulated else "no TTC taken")] = int(negative.sum())
    rows.loc[unknown | (negative & (not simulated)) | ~follows, "gap"] = np.nan


def assemble(path: Path, layout: str, raw: Raw, sheet: Sheet, start: float | None, end: float | None) -> Recording:
    counts: Counter[str] = Counter()
    rows, doubts = _in_order(raw, sheet, start, end, counts), list(sheet.doubts)
    step = _sampling_step(rows)
    if not raw.is_si:
        doubts += [*check_title(sheet.above, sheet.used), *check_scales(rows, step, sheet.used)]
    impossible = (rows["speed"] < -0.5) | (rows["speed"] > _FASTEST)
    counts["impossible speeds, treated as holes"] = int(impossible.sum())
    rows["speed"] = rows["speed"].mask(impossible).clip(lower=0)
    if raw.sparse and (spans := int((rows.dropna(subset="speed")["time"].diff() > LONGEST_BRIDGE + 1e-6).sum())):
        counts["spans of over 1 s, joined by straight lines"] = spans
        rows, step = _fill_in(rows.dropna(subset="speed").drop(columns="position", errors="ignore")), _FINE_STEP
    rows = _on_one_clock(rows, step, counts)
    link(rows, raw.finder)
    if not raw.is_si:
        doubts += check_motion(rows, step, sheet.used)
    _drop_unusable_gaps(rows, raw.simulated, counts)
    table = make_table({name: rows[name] for name in (*COLUMNS, "lane") if name in rows})
    found = (raw.settings, raw.models, dict(+counts), [*doubts, *raw.notes, *sheet.notes], raw.simulated)
    about = (sheet.used, list(sheet.unused.values()), doubts, raw.is_platoon)
    return Recording(path, raw.layout or layout, step, table, *found, *about)
