"""Measures of each car that follows another in a trajectory table."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.common.files import plain
from sumo_vtg.common.progress import tracked
from sumo_vtg.measures.l2_gain import LAGS, l2_gain, windowed_median
from sumo_vtg.measures.table import total
from sumo_vtg.settings.schema import Measure

Output = Literal["speed", "gap"]
"""The follower's signal that the L2 gain compares with its leader's speed."""
Signals = dict[str, NDArray[Any]]
"""One car's columns of the trajectory table by name, each an array over time."""
_SHOW_PROGRESS_FROM = 500  # cars


def stretch_numbers(rows: pd.DataFrame, step: float) -> Integers:
    """Give each row the number of the unbroken stretch of driving that it belongs to.

    `rows` must be sorted by car and then by time. A new stretch begins wherever the time jumps by more than 1.5 steps,
    or the car, its leader or its lane changes.
    """
    broken = np.diff(rows["time"].to_numpy(), prepend=-np.inf) > 1.5 * step
    for key in rows.columns.intersection(["vehicle", "leader", "lane"]):
        broken[1:] |= np.diff(pd.factorize(rows[key])[0]) != 0
    return np.cumsum(broken)


def stretches(rows: pd.DataFrame, step: float) -> Iterator[pd.DataFrame]:
    """Split the rows into unbroken stretches, as `stretch_numbers` defines them."""
    return (piece for _, piece in rows.groupby(stretch_numbers(rows, step)))


def following_stretches(rows: pd.DataFrame, step: float) -> list[pd.DataFrame]:
    """Return the unbroken stretches in which a car has one leader at a known, positive gap."""
    return list(stretches(rows[rows["gap"] > 0], step))


def commonest(table: pd.DataFrame, column: str) -> dict[str, str]:
    """Return the value that each car has most often in `column`, by the car's name."""
    counts = table.dropna(subset=column).groupby(["vehicle", column], observed=True, sort=False).size()
    return dict(counts.sort_values(kind="stable").index)


def usual_leaders(table: pd.DataFrame) -> dict[str, str]:
    """Return the leader that each car follows for the longest time, by the car's name."""
    return commonest(table, "leader")


def cars_ahead(vehicle: str, leaders: dict[str, str]) -> list[str]:
    """List the cars ahead of `vehicle`, from its own leader to the head of its platoon.

    On a ring, the list ends before a car would come up a second time.
    """
    chain = {vehicle: None}
    while (vehicle := leaders.get(vehicle, vehicle)) not in chain:
        chain[vehicle] = None
    return list(chain)[1:]


def _equilibrium_speed(piece: Signals, head: Signals | None) -> Floats:
    """Return the equilibrium speed in m/s at each sample of a stretch.

    It is the windowed median of the speed of the platoon's `head`. If the head was not recorded throughout the stretch,
    the car's own leader takes its place.
    """
    time = piece["time"]
    if head is not None and head["time"][0] <= time[0] and time[-1] <= head["time"][-1]:
        return np.interp(time, head["time"], windowed_median(head["time"], head["speed"]))
    return windowed_median(time, piece["leader_speed"])


def _gain_columns(car: Signals, head: Signals | None, step: float, output: Output) -> dict[str, Any]:
    """Estimate a car's L2 gain from its leader's speed to its own `output`, and say whether it can be trusted."""
    # A simulated car that has hit its leader still responds to it, so only unknown gaps break a stretch.
    known = np.flatnonzero(~np.isnan(car["gap"]))
    breaks = np.flatnonzero(np.diff(car["stretch"][known]) | (np.diff(known) > 1)) + 1
    inputs, outputs = [], []
    for rows in (rows for rows in np.split(known, breaks) if len(rows) > LAGS):
        piece = {key: values[rows] for key, values in car.items()}
        equilibrium = _equilibrium_speed(piece, head)
        level = equilibrium if output == "speed" else windowed_median(piece["time"], piece[output])
        inputs.append(piece["leader_speed"] - equilibrium)
        outputs.append(piece[output] - level)
    gain = l2_gain(inputs, outputs, step)
    return {"l2_gain": gain.value, "l2_gain_reliable": not gain.doubt, "l2_gain_doubt": gain.doubt}


def _signals_by_car(table: pd.DataFrame, step: float) -> dict[str, Signals]:
    """Split a trajectory table into each car's arrays, and add the number of each sample's "stretch"."""
    codes, names = pd.factorize(table["vehicle"])
    rows = table.iloc[np.argsort(codes, kind="stable")]
    columns = {key: rows[key].to_numpy(float) for key in ("time", "speed", "gap", "leader_speed", "time_gap")}
    parts = {
        key: np.split(x, np.cumsum(np.bincount(codes))[:-1])
        for key, x in (columns | {"stretch": stretch_numbers(rows, step)}).items()
    }
    return {name: {key: pieces[k] for key, pieces in parts.items()} for k, name in enumerate(names)}


def measure_followers(
    table: pd.DataFrame, step: float, measure: Measure, output: Output = "speed", progress: bool = False
) -> pd.DataFrame:
    """Return a row for each car that has a leader at some time, with its safety, energy, time gap and L2 gain.

    `step` is the time between the table's samples in s. The column `place` counts the cars ahead in the platoon.
    """
    cars, leaders = _signals_by_car(table, step), usual_leaders(table)
    sums = total(table, step, measure).vehicles(dict(table.groupby("vehicle", observed=True)["law"].last().items()))
    found, names = [], list(filter(leaders.__contains__, cars))
    for name in tracked(names, "Measuring", len(names), progress and len(names) > _SHOW_PROGRESS_FROM):
        ahead, time_gaps = cars_ahead(name, leaders), cars[name]["time_gap"]
        found.append(
            {
                "vehicle": name,
                "leader": leaders[name],
                "place": len(ahead),
                "median_time_gap_s": math.nan if np.isnan(time_gaps).all() else np.nanmedian(time_gaps),
                **_gain_columns(cars[name], cars.get(ahead[-1]) if ahead else None, step, output),
            }
        )
    return sums.merge(pd.DataFrame(found), on="vehicle")


def safety_summary(followers: pd.DataFrame) -> dict[str, Any]:
    """Summarise the table of `measure_followers` for JSON: the worst TTC and DRAC, the total TET, and every row."""
    return plain(
        {
            "min_ttc_s": followers["min_ttc_s"].min(),
            "tet_s": followers["tet_s"].sum(),
            "max_drac_m_s2": followers["max_drac_m_s2"].max(),
            "followers": followers.to_dict("records"),
        }
    )


def step_response(time: Floats, speed: Floats, start: float, old: float, new: float) -> tuple[float, float]:
    """Return a car's rise time and settling time in s, after a step from the speed `old` to `new` at time `start`.

    The rise time runs from 10% to 90% of the step. The settling time runs from `start` until the speed stays within 1%
    of the step. Either is NaN if the car does not get that far.
    """
    after = time >= start - 1e-9
    if not after.any():
        return math.nan, math.nan
    time, done = time[after] - start, (speed[after] - old) / (new - old)

    def reaches(level: float) -> float:
        """Return the time at which the speed first completes this share of the step, or NaN if it never does."""
        k = int(np.argmax(done >= level))
        if done[k] < level:
            return math.nan
        return float(np.interp(level, done[max(k - 1, 0) : k + 1], time[max(k - 1, 0) : k + 1]))

    outside = np.flatnonzero(np.abs(done - 1) > 0.01)
    last = outside[-1] if len(outside) else 0
    # A car that is still swinging can pass through the band just as the run ends.
    settled = time[last] < 0.9 * time[-1]
    return reaches(0.9) - reaches(0.1), float(time[last + 1]) if settled else math.nan
