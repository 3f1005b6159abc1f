"""One set of cleaning rules for every format, and a count of what they did."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.measures.table import make_table
from sumo_vtg.settings.schema import check_length

LONGEST_BRIDGE = 1.0  # s
_FASTEST = 150.0  # m/s
_FINE_STEP = 0.1  # s
_JITTER = 0.02  # of a step


@dataclass
class Raw:
    """What a reader found."""

    rows: pd.DataFrame
    """time, vehicle, speed, gap, leader; and where the file has them leader_speed, position, acceleration, law."""
    settings: dict[str, str] = field(default_factory=dict)
    """Each car's time gap setting."""
    models: dict[str, str] = field(default_factory=dict)
    """Each car's make, where its name says more."""
    notes: list[str] = field(default_factory=list)
    simulated: bool = False
    """In a simulation a gap of 0 or less is a collision, not a fault of the sensor."""
    sparse: bool = False
    """A drive cycle may list only its corners, so long spans are straight lines and no holes."""


@dataclass(frozen=True)
class Recording:
    path: Path
    format: str
    step: float
    table: pd.DataFrame
    settings: dict[str, str]
    models: dict[str, str]
    cleaning: dict[str, int]
    """How many samples each cleaning rule touched."""
    notes: list[str]
    simulated: bool

    def require_follower(self) -> None:
        if not (self.table["gap"] > 0).any():
            cars = self.table["vehicle"].nunique()
            found = "it holds one car's speed" if cars == 1 else f"none of its {cars} cars has a gap to a leader"
            raise InputError(f"{self.path.name} has no follower: {found}. {' '.join(self.notes)}".strip())


def _sampling_step(rows: pd.DataFrame) -> float:
    spans = rows.groupby("vehicle", sort=False)["time"].diff().dropna().to_numpy()
    if not len(spans):
        raise InputError("no car has more than one sample.")
    usual = np.median(spans)
    # Rounded clocks make 1/30 s into 0.03 and 0.04, so average the spans that are no holes.
    mean = spans[(spans > usual / 2) & (spans < usual * 1.5)].mean() if len(spans) > 2 else spans.min()
    return float(f"{usual:.4g}") if abs(mean - usual) < 0.005 * usual else float(f"{mean:.6g}")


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


def _resample(car: pd.DataFrame, origin: float, step: float, counts: Counter[str]) -> pd.DataFrame:
    time = car["time"].to_numpy()
    ticks = (time - origin) / step
    first, last = int(np.ceil(ticks[0] - _JITTER)), int(np.floor(ticks[-1] + _JITTER))
    # Only ticks near a sample can get a value, so a stray time far away costs nothing.
    reach = np.arange(-1, int(max(LONGEST_BRIDGE / step, 1.5)) + 2)
    near = np.union1d(np.round(ticks), (np.floor(ticks[:-1][np.diff(ticks) > 1 + _JITTER, None]) + reach).ravel())
    tick = near[(near >= first) & (near <= last)].astype(int)
    grid = origin + tick * step
    latest = (np.searchsorted(time, grid + _JITTER * step) - 1).clip(min=0)
    leaders = pd.factorize(car["leader"])[0]
    columns: dict[str, Any] = {"tick": tick, "time": grid.round(6)}
    for name in car.columns.drop("time"):
        if name in ("vehicle", "law", "leader"):
            columns[name] = car[name].to_numpy(object)[latest]
        else:
            same_leader = leaders if name in ("gap", "leader_speed") else None
            columns[name] = _bridge(grid, time, car[name].to_numpy(), step, same_leader)
    speed, uneven = columns["speed"], np.abs(ticks - np.round(ticks)) > _JITTER
    had_speed = np.isin(tick, np.round(ticks[car["speed"].notna().to_numpy()]))
    had_gap = np.isin(tick, np.round(ticks[car["gap"].notna().to_numpy()]))
    bridged = (~np.isnan(speed) & ~had_speed) | (~np.isnan(columns["gap"]) & ~had_gap)
    counts["samples off the common clock, interpolated"] += int(uneven.sum())
    counts["samples in short holes, bridged"] += int(bridged.sum())
    counts["samples in long holes, left out"] += int(last - first + 1 - (~np.isnan(speed)).sum())

    apart = np.flatnonzero(np.diff(tick) > 1) + 1
    if "acceleration" not in columns:
        columns["acceleration"] = np.concatenate([_derivative(piece, step) for piece in np.split(speed, apart)])
    columns["acceleration"] = np.nan_to_num(columns["acceleration"])
    if "position" not in columns:
        columns["position"] = (np.nancumsum(speed) - np.nan_to_num(speed[:1]).sum()) * step
    return pd.DataFrame(columns)[~np.isnan(speed)]


def _fill_in(car: pd.DataFrame) -> pd.DataFrame:
    start, end = car["time"].min(), car["time"].max()
    time = start + _FINE_STEP * np.arange(check_length(end - start, _FINE_STEP) + 1)
    return car.iloc[np.zeros(len(time), int)].assign(time=time, speed=np.interp(time, car["time"], car["speed"]))


def _window(rows: pd.DataFrame, start: float | None, end: float | None) -> pd.DataFrame:
    time = rows["time"]
    inside = time.between(-np.inf if start is None else start - 1e-6, np.inf if end is None else end + 1e-6)
    if not inside.any():
        raise InputError(f"nothing lies between start and end: its clock runs from {time.min():g} to {time.max():g} s.")
    return rows[inside]


def assemble(path: Path, format_name: str, raw: Raw, start: float | None, end: float | None) -> Recording:
    counts: Counter[str] = Counter()
    rows = raw.rows.dropna(subset="time")
    counts["samples with no time, left out"] = len(raw.rows) - len(rows)
    if rows["speed"].isna().all():
        raise InputError("no row has both a time and a speed.")
    rows = _window(rows, start, end).copy()
    if "law" not in rows:
        rows["law"] = "unknown"
    repeated = rows.duplicated(["vehicle", "time"])
    if (repeated & ~rows.duplicated(["vehicle", "time", "speed"])).mean() > 0.1:
        raise InputError("the same times occur again with other speeds. Is it several runs, or is time rounded?")
    counts["samples at a repeated time, left out"] = int(repeated.sum())
    order = pd.factorize(rows["vehicle"])[0]
    rows = rows.assign(order=order)[~repeated].sort_values(["order", "time"]).drop(columns="order")
    impossible = (rows["speed"] < -0.5) | (rows["speed"] > _FASTEST)
    counts["impossible speeds, treated as holes"] = int(impossible.sum())
    rows["speed"] = rows["speed"].mask(impossible).clip(lower=0)

    step, origin = _sampling_step(rows), rows["time"].min()
    if raw.sparse and (spans := int((rows.dropna(subset="speed")["time"].diff() > LONGEST_BRIDGE + 1e-6).sum())):
        counts["spans of over 1 s, joined by straight lines"] = spans
        rows, step = _fill_in(rows.dropna(subset="speed")), _FINE_STEP
        origin = rows["time"].min()
    cars = [_resample(car, origin, step, counts) for _, car in rows.groupby("vehicle", sort=False)]
    rows = pd.concat(cars, ignore_index=True)
    if rows.empty:
        raise InputError("no row has a usable speed.")
    if "leader_speed" not in rows:
        speeds = rows.set_index(["vehicle", "tick"])["speed"]
        rows["leader_speed"] = speeds.reindex(pd.MultiIndex.from_frame(rows[["leader", "tick"]])).to_numpy()
    follows = rows["leader"].notna()
    unknown = follows & (rows["gap"].isna() | rows["leader_speed"].isna())
    negative = ~unknown & (rows["gap"] <= 0) & (not raw.simulated)
    counts["samples with no gap or leader speed, no TTC taken"] = int(unknown.sum())
    counts["gaps of 0 or less, no TTC taken"] = int(negative.sum())
    rows.loc[unknown | negative | ~follows, "gap"] = np.nan
    table = make_table(dict(rows.drop(columns="tick").items()))
    return Recording(path, format_name, step, table, raw.settings, raw.models, dict(+counts), raw.notes, raw.simulated)
