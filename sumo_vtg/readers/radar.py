"""Interprets one car's view of whatever is ahead of it, as a radar records it.

Such a file does not say when there is no target or a new one, and may lack the target's speed. These are inferred.
"""

import numpy as np
import pandas as pd

from sumo_vtg.readers.recording import LONGEST_BRIDGE
from sumo_vtg.readers.sheet import Sheet

_NOISE_ALLOWANCE = 2.5  # m, or m/s; what noise and rounding may add from one sample to the next
_MAX_ACCELERATION = 15.0  # m/s²
_MIN_RADAR_RANGE = 80.0  # m; a gap that stays at its largest value, beyond this, means that there is no target
_SMOOTHING_WINDOW = 1.0  # s


def time_derivative(rows: pd.DataFrame, values: pd.Series, cars: pd.Series) -> pd.Series:
    """Return the change of `values` per second, separately for each label in `cars`.

    The differences are central, but one-sided at a car's first and last sample and beside a hole.
    """
    spans = rows["time"].groupby(cars).diff()
    back = (values.groupby(cars).diff() / spans).where(spans.between(1e-9, max(LONGEST_BRIDGE, 1.5 * spans.median())))
    return pd.concat([back, back.groupby(cars).shift(-1)], axis=1).mean(axis=1)


def _drop_no_target(rows: pd.DataFrame, sheet: Sheet) -> None:
    """Set gaps to NaN where they show the radar's range: a far, largest value that is held for 10 samples or more."""
    is_top = rows["gap"] == (top := rows["gap"].max())
    if top >= _MIN_RADAR_RANGE and not is_top.all() and is_top.rolling(10).sum().max() == 10:
        sheet.notes.append(f"{is_top.sum()} gaps of {top:g} m, the largest value, are taken as no target.")
        rows["gap"] = rows["gap"].mask(is_top)


def _jumps(rows: pd.DataFrame, role: str) -> pd.Series:
    """Return for each row whether the column `role` jumps there, which suggests a new target.

    A gap jumps if it leaves its own trend, and a speed if it changes faster than a car's can.
    """
    seen = rows[(rows["gap"] > 0) & rows[role].notna()]
    change, span = (seen.groupby("vehicle")[key].diff() for key in (role, "time"))
    if role == "gap":
        change = change - span * (change / span).rolling(7, center=True, min_periods=1).median()
    allowed = _NOISE_ALLOWANCE + _MAX_ACCELERATION * (span**2 / 4 if role == "gap" else span)
    return (change.abs() > allowed).reindex(rows.index, fill_value=False)


def _derive_leader_speed(rows: pd.DataFrame, targets: pd.Series, sheet: Sheet) -> None:
    """Add `leader_speed` as the car's own speed plus the smoothed rate of the gap, with a warning.

    `targets` numbers the stretches with one target, so that no rate is taken across a change of target.
    """
    rates = time_derivative(rows, rows["gap"].where(rows["gap"] > 0), targets)
    span = max(rows["time"].groupby(targets).diff().median(), 1e-3)
    width = 2 * int(np.nan_to_num(_SMOOTHING_WINDOW / span / 2)) + 1
    mean = rates.groupby(targets).transform(lambda x: x.rolling(width, center=True, min_periods=1).mean())
    rows["leader_speed"] = rows["speed"] + mean.where(rates.notna())
    sheet.warnings.append(
        "No column has the leader's speed, so it is the own plus the gap's rate over a second. A noisy gap then "
        "shortens the TTC. If there is one, use --columns leader_speed=NAME or relative_speed=NAME."
    )


def follow_targets(rows: pd.DataFrame, sheet: Sheet, default_names: tuple[str, str]) -> None:
    """Add `leader`, `gap` and `leader_speed`, in place, to a table in which the leaders have no rows of their own.

    Unless the file names the leaders, each is named after its follower, with the help of `default_names` (follower,
    leader). Every jump in the gap or in the leader's speed then begins a new leader: "leader #2", and so on.
    """
    cars, is_named = rows["vehicle"], "leader" in rows
    if not is_named:
        follower, leader = default_names
        names = {
            car: car.replace(follower, leader, 1) if car.startswith(follower) else f"leader of {car}"
            for car in cars.unique()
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
        is_new_target = jumps | (cars != cars.shift()) | (rows["leader"] != rows["leader"].shift())
        _derive_leader_speed(rows, is_new_target.cumsum(), sheet)
    if not is_named:
        rows["leader_speed"] = rows["leader_speed"].where(rows["gap"] > 0)
        if (jumps := jumps | _jumps(rows, "leader_speed")).any():
            number = jumps.groupby(cars).cumsum()
            rows["leader"] = rows["leader"].mask(number > 0, rows["leader"] + " #" + (number + 1).astype(str))
            sheet.notes.append(f"The gap or the leader's speed jumps {jumps.sum()} time(s). Each begins a new leader.")
