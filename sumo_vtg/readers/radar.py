"""One car's view of whatever is ahead of it: no target, a new target, and a target's speed."""

import numpy as np
import pandas as pd

from sumo_vtg.readers.recording import LONGEST_BRIDGE
from sumo_vtg.readers.sheet import Sheet

_JUMP = 2.5  # m, or m/s; what noise and rounding may add from one sample to the next
_HARDEST = 15.0  # m/s²
_FAR = 80.0  # m; a radar that stays at its largest value, beyond this, sees nothing
_SMOOTHING = 1.0  # s


def slope(rows: pd.DataFrame, values: pd.Series, cars: pd.Series) -> pd.Series:
    """Central differences within each of `cars`, one-sided at its ends and beside a hole."""
    spans = rows["time"].groupby(cars).diff()
    back = (values.groupby(cars).diff() / spans).where(spans.between(1e-9, max(LONGEST_BRIDGE, 1.5 * spans.median())))
    return pd.concat([back, back.groupby(cars).shift(-1)], axis=1).mean(axis=1)


def _drop_no_target(rows: pd.DataFrame, sheet: Sheet) -> None:
    is_top = rows["gap"] == (top := rows["gap"].max())
    if top >= _FAR and not is_top.all() and is_top.rolling(10).sum().max() == 10:
        sheet.notes.append(f"{is_top.sum()} gaps of {top:g} m, the largest value, are taken as no target.")
        rows["gap"] = rows["gap"].mask(is_top)


def _jumps(rows: pd.DataFrame, role: str) -> pd.Series:
    """Where a gap leaves its own trend, or a speed changes faster than a car's can."""
    seen = rows[(rows["gap"] > 0) & rows[role].notna()]
    change, span = (seen.groupby("vehicle")[key].diff() for key in (role, "time"))
    if role == "gap":
        change = change - span * (change / span).rolling(7, center=True, min_periods=1).median()
    allowed = _JUMP + _HARDEST * (span**2 / 4 if role == "gap" else span)
    return (change.abs() > allowed).reindex(rows.index, fill_value=False)


def _derive_speed(rows: pd.DataFrame, targets: pd.Series, sheet: Sheet) -> None:
    rates = slope(rows, rows["gap"].where(rows["gap"] > 0), targets)
    span = max(rows["time"].groupby(targets).diff().median(), 1e-3)
    width = 2 * int(np.nan_to_num(_SMOOTHING / span / 2)) + 1
    mean = rates.groupby(targets).transform(lambda x: x.rolling(width, center=True, min_periods=1).mean())
    rows["leader_speed"] = rows["speed"] + mean.where(rates.notna())
    sheet.doubts.append(
        "No column has the leader's speed, so it is the own plus the gap's rate over a second. A noisy gap then "
        "shortens the TTC. If there is one, use --columns leader_speed=NAME or relative_speed=NAME."
    )


def follow_targets(rows: pd.DataFrame, sheet: Sheet, words: tuple[str, str]) -> None:
    """Add `leader`, `gap` and `leader_speed` to a table in which no car is another's leader."""
    cars, is_named = rows["vehicle"], "leader" in rows
    if not is_named:
        names = {
            car: car.replace(*words, 1) if car.startswith(words[0]) else f"leader of {car}" for car in cars.unique()
        }
        rows["leader"] = cars.map(names) if {"gap", "leader_speed"} & {*rows} else None
    if "gap" not in rows or rows["gap"].isna().all():
        rows["gap"] = np.nan
        return
    jumps = pd.Series(False, rows.index)
    if not is_named:
        _drop_no_target(rows, sheet)
        jumps = _jumps(rows, "gap")
    if "leader_speed" not in rows:
        _derive_speed(
            rows, (jumps | (cars != cars.shift()) | (rows["leader"] != rows["leader"].shift())).cumsum(), sheet
        )
    if not is_named:
        rows["leader_speed"] = rows["leader_speed"].where(rows["gap"] > 0)
        if (jumps := jumps | _jumps(rows, "leader_speed")).any():
            number = jumps.groupby(cars).cumsum()
            rows["leader"] = rows["leader"].mask(number > 0, rows["leader"] + " #" + (number + 1).astype(str))
            sheet.notes.append(f"The gap or the leader's speed jumps {jumps.sum()} time(s). Each begins a new leader.")
