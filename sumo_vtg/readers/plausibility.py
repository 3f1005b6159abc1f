"""Whether the numbers fit the units that they are taken in. What cannot be is refused; what is odd is a doubt."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from sumo_vtg.errors import InputError
from sumo_vtg.readers.sheet import Row, Use
from sumo_vtg.readers.units import factor
from sumo_vtg.settings.reading import DIMENSIONS

Uses = Mapping[str, Use]
_FAST, _TOO_FAST = 45.0, 70.0  # m/s
_BRISK = 4.0  # m/s², over a second
_SHORT_STEP, _LONG_STEP = 0.0009, 10.0  # s
_OTHER_CARS = ("vehicle", "leader_speed", "relative_speed")
_CAR_LENGTHS = (2.6, 9.0)  # m
_AGREES = (0.7, 1.35)


def _is_open(used: Uses, role: str) -> bool:
    return role in used and used[role].unit_from == "assumed"


def _flag(used: Uses, **units: str) -> str:
    given = {role: use.unit for role, use in used.items() if use.unit_from == "--units"}
    return "--units " + ",".join(f"{role}={unit}" for role, unit in (given | units).items())


def _over_a_second(rows: pd.DataFrame, step: float) -> int:
    return max(min(round(1 / step), len(rows) // 4), 1)


def check_title(lines: Sequence[Row], used: Uses) -> Iterator[str]:
    """A unit in the lines above the header may be a column's, or a speed limit's."""
    found = re.search(r"(?i)\b(km/?h|kph|mph|ft/s)\b", " ".join(" ".join(line) for line in lines))
    if found and _is_open(used, "speed"):
        yield f"The title names {found[0]}, but m/s is taken. Say {_flag(used, speed=found[0])}, or speed=m/s."


def check_scales(rows: pd.DataFrame, step: float, used: Uses) -> Iterator[str]:
    """`rows` are in order of car and time."""
    follows = rows["vehicle"].nunique() > 1
    if _is_open(used, "time") and step >= _LONG_STEP and (follows or len(rows) >= 50):
        unit = "ns" if step >= 1e7 else "us" if step >= 1e4 else "ms"
        message = (
            f"The samples lie {step:g} s apart, so time is probably in {unit}. Say {_flag(used, time=unit)}, or time=s."
        )
        if follows or step >= 10 * _LONG_STEP:
            raise InputError(message[0].lower() + message[1:])
        yield message
    if step < _SHORT_STEP and used["time"].unit_from in ("assumed", "layout"):
        raise InputError(f"the samples lie {step:.2g} s apart. Name the clock's unit, as in {_flag(used, time='s')}.")
    if _is_open(used, "speed"):
        if "gap" in used and used.keys().isdisjoint(_OTHER_CARS) and rows["leader"].notna().any():
            rows = rows[rows["leader"].notna()]  # the leader's speed was not measured
        top, choice = rows["speed"].quantile(0.99), f"Say {_flag(used, speed='km/h')}, or speed=mph, ft/s or m/s."
        lag = _over_a_second(rows, step)
        changes = rows.groupby("vehicle", sort=False)[["speed", "time"]].diff(lag)
        rates = (changes["speed"] / changes["time"]).dropna()
        if top > _TOO_FAST:
            raise InputError(f"speeds reach {top:.0f} m/s, so they are probably in km/h. {choice}")
        if top > _FAST:
            yield f"Speeds reach {top:.0f} m/s, so they may be in km/h or mph. {choice}"
        elif len(rates) >= 20 and (brisk := rates.quantile(0.99)) > _BRISK:
            yield f"Cars speed up at {brisk:.2g} m/s², so speeds may be in km/h or mph, or time not in s. {choice}"
    if "length" in rows and used["length"].unit_from in ("assumed", "layout"):
        usual = rows["length"].median()
        if usual > _CAR_LENGTHS[1]:
            yield f"The usual car is {usual:.2g} m long, so the file may be in feet. See {_flag(used, length='ft')}."
        elif usual < _CAR_LENGTHS[0] and used["length"].unit == "ft":
            metric = {
                role: {"speed": "m/s", "length": "m"}[DIMENSIONS[role]] for role, x in used.items() if "ft" in x.unit
            }
            raise InputError(
                f"the usual car is {usual:.2g} m long, so the file is probably in metres. Say {_flag(used, **metric)}."
            )


def _ratio(rows: pd.DataFrame, step: float, distance: pd.Series, speed: pd.Series) -> tuple[float, bool]:
    """How a distance changes over what its speed says, and whether it does so steadily."""
    same = rows[["vehicle", "leader"]].fillna("")
    pairs, moved = (same != same.shift()).any(axis=1).cumsum(), (speed + speed.shift()) * step / 2
    for seconds in (1 + (len(rows) > 1000), 6, 20):  # slow closing shows only over a longer time
        lag = seconds * _over_a_second(rows, step)
        said, unbroken = moved.rolling(lag).sum(), pairs.diff(lag).eq(0) & (rows["tick"].diff(lag) == lag)
        if len(ratios := (distance.diff(lag) / said)[unbroken & (said.abs() > 1)].dropna()) >= 10:
            break
    else:
        return 1.0, False
    low, middle, high = ratios.quantile([0.25, 0.5, 0.75])
    return middle, high - low < 0.3 * abs(middle)


def _likely_units(ratio: float, used: Uses, distance: str, speed: str) -> dict[str, str]:
    guesses = [{speed: unit} for unit in ("km/h", "mph", "ft/s")] + [
        {distance: unit} for unit in ("ft", "cm", "mm", "km")
    ]
    guesses += [{speed: "mph", distance: "ft"}, *({"time": unit} for unit in ("ms", "10Hz", "25Hz", "min", "h"))]

    def miss(units: dict[str, str]) -> float:
        scales = [
            (factor(unit, DIMENSIONS[role]) or 1) ** (-1 if role == distance else 1) for role, unit in units.items()
        ]
        return abs(ratio / math.prod(scales) - 1) if all(_is_open(used, role) for role in units) else math.inf

    best = min(guesses, key=miss)
    return best if miss(best) < 0.1 else {}


def check_motion(rows: pd.DataFrame, step: float, used: Uses) -> Iterator[str]:
    """Positions and gaps must change as the speeds say. `rows` are on one clock, with their leaders."""
    gap = next((role for role in ("gap", "spacing", "position") if role in used), "")
    closing = "relative_speed" if "relative_speed" in used else "speed"
    checks = [("gaps", gap, rows["gap"].where(rows["gap"] > 0), closing, rows["leader_speed"] - rows["speed"])] * bool(
        gap
    )
    if {"position", "speed"} <= used.keys():
        checks.insert(0, ("positions", "position", rows["position"], "speed", rows["speed"]))
    for what, role, distance, speed_role, speed in checks:
        ratio, is_steady = _ratio(rows, step, distance, speed)
        if _AGREES[0] < ratio < _AGREES[1] or np.isnan(ratio):
            continue
        finding = f"{what} change {ratio:.2g} times as fast as the speeds say"
        if is_steady and (units := _likely_units(ratio, used, role, speed_role)):
            guess = " and ".join(f"{used[key].column} is probably in {unit}" for key, unit in units.items())
            raise InputError(f"{finding}, so {guess}. Say {_flag(used, **units)}.")
        if is_steady and ratio < 0 and speed_role == "relative_speed":
            name = used[speed_role].column
            raise InputError(
                f'{finding}. If {name} is the own speed less the leader\'s, use --columns "{speed_role}=-{name}".'
            )
        yield f"The {finding}. Check --columns and --units."
        return
