"""Cleans what a reader found, by the same rules for every layout, and counts the samples that each rule touches.

All cars are resampled onto one clock, whose steps are numbered by the column `tick`. A *hole* is a span of time in
which a car has no samples. The keys of `counts` are shown to the user after their numbers.
"""

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.measures.table import COLUMNS, make_table
from sumo_vtg.readers.leaders import add_leader_columns
from sumo_vtg.readers.plausibility import check_motion, check_scales, check_title
from sumo_vtg.readers.recording import LONGEST_BRIDGE, RawRecording, Recording
from sumo_vtg.readers.roles import join_names
from sumo_vtg.readers.sheet import Sheet
from sumo_vtg.settings.schema import check_length

_MAX_SPEED = 150.0  # m/s
_PROFILE_STEP = 0.1  # s; the step at which a sparse speed profile is filled in
_JITTER = 0.02  # the share of a step by which a sample may miss a tick and still count as on it
_LABEL_COLUMNS = ("vehicle", "law", "leader", "lane", "pair", "is_reversed")
"""The columns that cannot be interpolated. A tick takes the value of the latest sample."""
_JUMPS_WITH = {"gap": "leader", "spacing": "leader", "leader_speed": "leader", "pos": "lane"}
"""A gap jumps when the leader changes, and so on. Each key is not interpolated across a change in its value."""

CarArrays = dict[str, Any]
"""One car's columns by name, as one-dimensional arrays of equal length."""


def _sampling_step(rows: pd.DataFrame) -> float:
    """Return the time between a car's samples in s.

    It is the usual span, rounded, unless a frame rate or the unrounded mean puts clearly more samples on a tick.
    """
    spans = rows.groupby("vehicle", sort=False)["time"].diff().dropna().to_numpy()
    if not len(spans):
        raise InputError("no car has more than one sample.")
    usual = np.median(spans)
    # Rounded clocks make 1/30 s into 0.03 and 0.04, so average the spans that are no holes.
    # With as many long spans as short ones, none is near their median, and the long ones are taken for holes.
    regular = spans[(spans > usual / 2) & (spans < usual * 1.5)]
    mean = regular.mean() if len(spans) > 2 and len(regular) else spans.min()
    rounded = float(f"{usual:.4g}") if abs(mean - usual) < 0.005 * usual else float(f"{mean:.6g}")
    time = rows["time"].to_numpy() - rows["time"].min()
    frame_rate = max(round(1 / mean), 1)
    if abs(mean * frame_rate - 1) < 1e-9 and abs(usual * frame_rate - 1) < 1e-9:  # a count of frames
        return 1 / frame_rate
    frame_steps = [1 / frame_rate, 1.001 / frame_rate] if mean < 1 else []  # video may run at 30 / 1.001 Hz
    steps = [rounded, *frame_steps, float(mean)]
    shares_off_tick = [
        np.mean(np.abs(time / step - np.round(time / step)) > _JITTER) if abs(step / mean - 1) < 0.005 else 1
        for step in steps
    ]
    return steps[int(np.argmin(shares_off_tick))] if min(shares_off_tick) < 0.8 * shares_off_tick[0] else rounded


def _interpolate(grid: Floats, time: Floats, values: Floats, step: float, groups: Any = None) -> Floats:
    """Interpolate `values`, sampled at `time`, linearly onto the times in `grid`.

    The result is NaN outside the samples, inside a long hole, and between two samples whose labels in `groups` differ.
    """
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
    """Return the acceleration by central differences. They are one-sided beside a hole, and 0 for a lone sample."""
    slopes = np.diff(speed, prepend=np.nan, append=np.nan) / step
    back, ahead = slopes[:-1], slopes[1:]
    return np.nan_to_num(np.where(np.isnan(back), ahead, np.where(np.isnan(ahead), back, (back + ahead) / 2)))


def _resample_car(car: CarArrays, origin: float, step: float, counts: Counter[str]) -> CarArrays:
    """Resample one car onto the times `origin + tick * step`, leaving out the ticks at which it has no speed.

    Label columns are passed and returned as integer codes. A missing acceleration or position is derived from the
    speed.
    """
    time = car["time"]
    ticks = (time - origin) / step
    first, last = int(np.ceil(ticks[0] - _JITTER)), int(np.floor(ticks[-1] + _JITTER))
    # Only ticks near a sample can get a value, so a stray time far away costs nothing.
    reach = np.arange(-1, int(max(LONGEST_BRIDGE / step, 1.5)) + 2)
    near = np.union1d(np.round(ticks), (np.floor(ticks[:-1][np.diff(ticks) > 1 + _JITTER, None]) + reach).ravel())
    tick = near[(near >= first) & (near <= last)].astype(int)
    grid = origin + tick * step
    latest = (np.searchsorted(time, grid + _JITTER * step) - 1).clip(min=0)
    columns: CarArrays = {"tick": tick, "time": grid.round(6)}
    for name in car.keys() - {"time"}:
        if name in _LABEL_COLUMNS:
            columns[name] = car[name][latest]
        else:
            columns[name] = _interpolate(grid, time, car[name], step, groups=car.get(_JUMPS_WITH.get(name, "")))
    speed, uneven = columns["speed"], np.abs(ticks - np.round(ticks)) > _JITTER
    bridged = np.zeros(len(tick), bool)
    for name in car.keys() & {"speed", "gap", "spacing"}:
        bridged |= ~np.isnan(columns[name]) & ~np.isin(tick, np.round(ticks[~np.isnan(car[name])]))
    counts["samples off the common clock, interpolated"] += int(uneven.sum())
    counts["samples in short holes, bridged"] += int(bridged.sum())
    counts["samples in long holes, left out"] += int(last - first + 1 - (~np.isnan(speed)).sum())

    piece_starts = np.flatnonzero(np.diff(tick) > 1) + 1
    if "acceleration" not in columns:
        columns["acceleration"] = np.concatenate([_derivative(piece, step) for piece in np.split(speed, piece_starts)])
    columns["acceleration"] = np.nan_to_num(columns["acceleration"])
    if "position" not in columns:
        columns["position"] = (np.nancumsum(speed) - np.nan_to_num(speed[:1]).sum()) * step
    return {name: values[~np.isnan(speed)] for name, values in columns.items()}


def _resample_all(rows: pd.DataFrame, step: float, counts: Counter[str]) -> pd.DataFrame:
    """Resample every car onto one clock that starts at the earliest sample. `rows` are sorted by car and time."""
    labels = {name: pd.factorize(rows[name]) for name in rows.columns.intersection(_LABEL_COLUMNS)}
    columns = {name: labels[name][0] if name in labels else rows[name].to_numpy(float) for name in rows}
    origin, ends = rows["time"].min(), [0, *np.flatnonzero(np.diff(columns["vehicle"])) + 1, len(rows)]
    cars = [
        _resample_car({name: values[first:last] for name, values in columns.items()}, origin, step, counts)
        for first, last in pairwise(ends)
    ]
    joined = {name: np.concatenate([car[name] for car in cars]) for name in cars[0]}
    if not len(joined["time"]):
        raise InputError("no row has a usable speed.")
    for name, (_, words) in labels.items():
        joined[name] = np.array([*words, None], object)[joined[name]]  # the code of a missing label is -1
    return pd.DataFrame(joined)


def _fill_in_profile(car: pd.DataFrame) -> pd.DataFrame:
    """Join the points of a speed profile by straight lines, with a row every `_PROFILE_STEP`."""
    start, end = car["time"].min(), car["time"].max()
    time = start + _PROFILE_STEP * np.arange(check_length(end - start, _PROFILE_STEP) + 1)
    return car.iloc[np.zeros(len(time), int)].assign(time=time, speed=np.interp(time, car["time"], car["speed"]))


def _cut_to_window(rows: pd.DataFrame, start: float | None, end: float | None) -> pd.DataFrame:
    """Return the rows from `start` to `end` in s, both included. None leaves that side open."""
    time = rows["time"]
    inside = time.between(-np.inf if start is None else start - 1e-6, np.inf if end is None else end + 1e-6)
    if not inside.any():
        span = f"from {round(time.min(), 6):.15g} to {round(time.max(), 6):.15g} s"
        raise InputError(f"nothing lies between start and end: its clock runs {span}.")
    return rows[inside]


def _select_and_sort(
    raw: RawRecording, sheet: Sheet, start: float | None, end: float | None, counts: Counter[str]
) -> pd.DataFrame:
    """Return the rows between `start` and `end`, sorted by car and time, with one row per car and time.

    Many repeated times with different speeds are refused, since they suggest several cars or runs under one name.
    """
    rows = raw.rows.dropna(subset="time")
    counts["samples with no time, left out"] = len(raw.rows) - len(rows)
    if rows["speed"].isna().all():
        raise InputError("no row has both a time and a speed.")
    rows = _cut_to_window(rows, start, end)
    repeated = rows.duplicated(["vehicle", "time"])
    if repeated.any() and (repeated & ~rows.duplicated(["vehicle", "time", "speed"])).mean() > 0.1:
        message = "the same times occur again with other speeds. Is it several runs or cars, or is time rounded?"
        if sheet.unused:
            unused = join_names(sheet.unused.values())
            message += f" Tell them apart with --columns vehicle=NAME or pair=NAME, of: {unused}."
        raise InputError(message)
    counts["samples at a repeated time, left out"] = int(repeated.sum())
    rows = rows[~repeated]
    return rows.iloc[np.lexsort([rows["time"], pd.factorize(rows["vehicle"])[0]])].assign(
        law=rows.get("law", "unknown")
    )


def _drop_unusable_gaps(rows: pd.DataFrame, simulated: bool, counts: Counter[str]) -> None:
    """Set the gap to NaN, in place, where a car has no leader or the leader's speed is unknown.

    A gap of 0 or less is dropped too, as a fault of the sensor, unless it is a collision in a simulation.
    """
    follows = rows["leader"].notna()
    unknown = follows & (rows["gap"].isna() | rows["leader_speed"].isna())
    negative = follows & ~unknown & (rows["gap"] <= 0)
    counts["samples with no gap or leader speed, no TTC taken"] = int(unknown.sum())
    counts["gaps of 0 or less, " + ("kept as collisions" if simulated else "no TTC taken")] = int(negative.sum())
    rows.loc[unknown | (negative & (not simulated)) | ~follows, "gap"] = np.nan


def clean(
    path: Path, layout: str, raw: RawRecording, sheet: Sheet, start: float | None, end: float | None
) -> Recording:
    """Check the units, apply the cleaning rules and return the finished recording.

    `layout` is the reader's name, and `start` and `end` are in s on the file's own clock.
    """
    counts: Counter[str] = Counter()
    rows, warnings = _select_and_sort(raw, sheet, start, end, counts), list(sheet.warnings)
    step = _sampling_step(rows)
    if not raw.is_si:
        warnings += [*check_title(sheet.preamble, sheet.sources), *check_scales(rows, step, sheet.sources)]
    impossible = (rows["speed"] < -0.5) | (rows["speed"] > _MAX_SPEED)
    counts["impossible speeds, treated as holes"] = int(impossible.sum())
    rows["speed"] = rows["speed"].mask(impossible).clip(lower=0)
    if raw.is_speed_profile:
        points = rows.dropna(subset="speed")
        if spans := int((points["time"].diff() > LONGEST_BRIDGE + 1e-6).sum()):
            counts["spans of over 1 s, joined by straight lines"] = spans
            rows, step = _fill_in_profile(points.drop(columns="position", errors="ignore")), _PROFILE_STEP
    rows = _resample_all(rows, step, counts)
    add_leader_columns(rows, raw.leader_finder)
    if not raw.is_si:
        warnings += check_motion(rows, step, sheet)
    _drop_unusable_gaps(rows, raw.simulated, counts)
    table = make_table({name: rows[name] for name in (*COLUMNS, "lane") if name in rows})
    return Recording(
        path=path,
        format=raw.layout or layout,
        step=step,
        table=table,
        settings=raw.settings,
        models=raw.models,
        cleaning={rule: count for rule, count in counts.items() if count > 0},
        notes=[*warnings, *raw.notes, *sheet.notes],
        simulated=raw.simulated,
        columns=sheet.sources,
        unused=list(sheet.unused.values()),
        doubts=warnings,
        is_platoon=raw.is_platoon,
    )
