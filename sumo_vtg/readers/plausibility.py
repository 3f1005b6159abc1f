"""Checks whether a file's numbers fit the units in which they were read.

Each check raises `InputError` for what cannot be true, and yields a warning for what is only unusual.
"""

import math
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from sumo_vtg.common.units import si_factor
from sumo_vtg.errors import InputError
from sumo_vtg.readers.hints import columns_flag
from sumo_vtg.readers.roles import find_column
from sumo_vtg.readers.sheet import ColumnSource, Row, Sheet
from sumo_vtg.settings.reading import DIMENSIONS

ColumnSources = Mapping[str, ColumnSource]
"""The column and unit that each role was read from."""
_FAST, _TOO_FAST = 45.0, 70.0  # m/s
_HIGH_ACCELERATION = 4.0  # m/s², over a second
_SHORT_STEP, _LONG_STEP = 0.0009, 10.0  # s
_ROLES_WITH_LEADER_SPEED = ("vehicle", "leader_speed", "relative_speed")
_CAR_LENGTHS = (2.6, 9.0)  # m
_PLAUSIBLE_RATIOS = (0.7, 1.35)  # of a distance's change to the change that the speeds imply
_POSITION_RATIOS = (0.9, 1.1)  # positions tell far more exactly, such as a clock of 30 Hz that is taken for 25


def _is_unit_assumed(sources: ColumnSources, role: str) -> bool:
    """Return whether the role was read as SI only because neither the file, its layout nor the user gave a unit."""
    return role in sources and sources[role].unit_from == "assumed"


def _units_flag(sources: ColumnSources, **units: str) -> str:
    """Return a `--units` flag to suggest: the units that the user has already given, updated with `units`."""
    given = {role: source.unit for role, source in sources.items() if source.unit_from == "--units"}
    return "--units " + shlex.quote(",".join(f"{role}={unit}" for role, unit in (given | units).items()))


def _samples_per_second(rows: pd.DataFrame, step: float) -> int:
    """Return the number of samples in a second, but at most a quarter of the rows and at least 1."""
    return max(min(round(1 / step), len(rows) // 4), 1)


def check_title(lines: Sequence[Row], sources: ColumnSources) -> Iterator[str]:
    """Warn if the lines above the header name a unit of speed while m/s was assumed.

    That unit is not applied, because it may belong to a speed limit rather than to a column.
    """
    found = re.search(r"(?i)\b(km/?h|kph|mph|ft/s)\b", " ".join(" ".join(line) for line in lines))
    if found and _is_unit_assumed(sources, "speed"):
        yield f"The title names {found[0]}, but m/s is taken. Say {_units_flag(sources, speed=found[0])}, or speed=m/s."


def check_scales(rows: pd.DataFrame, step: float, sources: ColumnSources) -> Iterator[str]:
    """Check that the sampling step, speeds, accelerations and car lengths have plausible sizes.

    `rows` are sorted by car and time, and `step` is in s.
    """
    has_many_cars = rows["vehicle"].nunique() > 1
    if _is_unit_assumed(sources, "time") and step >= _LONG_STEP and (has_many_cars or len(rows) >= 50):
        unit = "ns" if step >= 1e7 else "us" if step >= 1e4 else "ms"
        flag = _units_flag(sources, time=unit)
        finding = f"samples lie {step:g} s apart, so time is probably in {unit}. Say {flag}, or time=s."
        if has_many_cars or step >= 10 * _LONG_STEP:
            raise InputError(f"the {finding}")
        yield f"The {finding}"
    if step < _SHORT_STEP and sources["time"].unit_from in ("assumed", "layout"):
        flag = _units_flag(sources, time="s")
        raise InputError(f"the samples lie {step:.2g} s apart. Name the clock's unit, as in {flag}.")
    if _is_unit_assumed(sources, "speed"):
        if "gap" in sources and sources.keys().isdisjoint(_ROLES_WITH_LEADER_SPEED) and rows["leader"].notna().any():
            rows = rows[rows["leader"].notna()]  # the leader's speed was not measured
        top = rows["speed"].quantile(0.99)
        advice = f"Say {_units_flag(sources, speed='km/h')}, or speed=mph, ft/s or m/s."
        lag = _samples_per_second(rows, step)
        changes = rows.groupby("vehicle", sort=False)[["speed", "time"]].diff(lag)
        rates = (changes["speed"] / changes["time"]).dropna()
        if top > _TOO_FAST:
            raise InputError(f"speeds reach {top:.0f} m/s, so they are probably in km/h. {advice}")
        if top > _FAST:
            yield f"Speeds reach {top:.0f} m/s, so they may be in km/h or mph. {advice}"
        elif len(rates) >= 20 and (acceleration := rates.quantile(0.99)) > _HIGH_ACCELERATION:
            finding = f"Cars speed up at {acceleration:.2g} m/s²"
            yield f"{finding}, so speeds may be in km/h or mph, or time not in s. {advice}"
    if "length" in rows and sources["length"].unit_from in ("assumed", "layout"):
        usual = rows["length"].median()
        if usual > _CAR_LENGTHS[1]:
            flag = _units_flag(sources, length="ft")
            yield f"The usual car is {usual:.2g} m long, so the file may be in feet. See {flag}."
        elif usual < _CAR_LENGTHS[0] and sources["length"].unit == "ft":
            metric = {
                role: {"speed": "m/s", "length": "m"}[DIMENSIONS[role]] for role, x in sources.items() if "ft" in x.unit
            }
            flag = _units_flag(sources, **metric)
            raise InputError(f"the usual car is {usual:.2g} m long, so the file is probably in metres. Say {flag}.")


def _change_ratio(rows: pd.DataFrame, step: float, distance: pd.Series, speed: pd.Series) -> tuple[float, bool]:
    """Compare the change of `distance` with the integral of `speed`, which should be its rate.

    Returns their median ratio, which is 1 if the units agree, and whether the ratio is steady over the recording.
    With too little motion to tell, it returns (1, False).
    """
    same = rows[["vehicle", "leader"]].fillna("")
    pairs = (same != same.shift()).any(axis=1).cumsum()
    moved = (speed + speed.shift()) * step / 2
    shortest = 2 if len(rows) > 1000 else 1
    for seconds in (shortest, 6, 20):  # slow closing shows only over a longer time
        lag = seconds * _samples_per_second(rows, step)
        expected, unbroken = moved.rolling(lag).sum(), pairs.diff(lag).eq(0) & (rows["tick"].diff(lag) == lag)
        if len(ratios := (distance.diff(lag) / expected)[unbroken & (expected.abs() > 1)].dropna()) >= 10:
            break
    else:
        return 1.0, False
    low, middle, high = ratios.quantile([0.25, 0.5, 0.75])
    return middle, high - low < 0.3 * abs(middle)


def _likely_units(ratio: float, sources: ColumnSources, distance: str, speed: str) -> dict[str, str]:
    """Return the units by role that explain `ratio` to within 10%, or an empty dict if none do.

    `distance` and `speed` are the roles that were compared. Only units that were assumed are questioned.
    """
    guesses = [{speed: unit} for unit in ("km/h", "mph", "ft/s")]
    guesses += [{distance: unit} for unit in ("ft", "cm", "mm", "km")]
    guesses.append({speed: "mph", distance: "ft"})
    guesses += [{"time": unit} for unit in ("ms", "10Hz", "25Hz", "min", "h")]

    def mismatch(units: dict[str, str]) -> float:
        if not all(_is_unit_assumed(sources, role) for role in units):
            return math.inf
        scales = [
            (si_factor(unit, DIMENSIONS[role]) or 1) ** (-1 if role == distance else 1) for role, unit in units.items()
        ]
        return abs(ratio / math.prod(scales) - 1)

    best = min(guesses, key=mismatch)
    return best if mismatch(best) < 0.1 else {}


def check_motion(rows: pd.DataFrame, step: float, sheet: Sheet) -> Iterator[str]:
    """Check that positions and gaps change as the speeds imply. `rows` are on one clock, and have their leaders."""
    sources = sheet.sources
    gap = next((role for role in ("gap", "spacing", "position") if role in sources), "")
    closing = "relative_speed" if "relative_speed" in sources else "speed"
    checks = []
    if {"position", "speed"} <= sources.keys():
        checks.append(("positions", "position", rows["position"], "speed", rows["speed"]))
    if gap:
        checks.append(("gaps", gap, rows["gap"].where(rows["gap"] > 0), closing, rows["leader_speed"] - rows["speed"]))
    for what, role, distance, speed_role, speed in checks:
        ratio, is_steady = _change_ratio(rows, step, distance, speed)
        lowest, highest = _POSITION_RATIOS if is_steady and what == "positions" else _PLAUSIBLE_RATIOS
        if lowest < ratio < highest or np.isnan(ratio):
            continue
        finding = f"{what} change {ratio:.2g} times as fast as the speeds say"
        is_far_off = not _PLAUSIBLE_RATIOS[0] < ratio < _PLAUSIBLE_RATIOS[1]
        if is_steady and is_far_off and (units := _likely_units(ratio, sources, role, speed_role)):
            guess = " and ".join(f"{sources[key].column} is probably in {unit}" for key, unit in units.items())
            raise InputError(f"{finding}, so {guess}. Say {_units_flag(sources, **units)}.")
        if is_steady and ratio < 0 and speed_role == "relative_speed":
            name = sources[speed_role].column
            is_negated = sheet.reading.columns.get(speed_role, "").startswith("-")
            key = find_column(sheet.reading.columns.get(speed_role, name), sheet.names)
            flag = columns_flag(sheet.names, sheet.reading.columns, {speed_role: key if is_negated else f"-{key}"})
            raise InputError(f"{finding}. If {name} has the other sign, use {flag}.")
        yield f"The {finding}. Check --columns and --units."
        return
