"""Figures for each follower in a trajectory table."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import plain
from sumo_vtg.measures.l2_gain import LAGS, l2_gain, windowed_median
from sumo_vtg.measures.table import total
from sumo_vtg.settings.schema import Measure

Output = Literal["speed", "gap"]


def stretches(rows: pd.DataFrame, step: float) -> Iterator[pd.DataFrame]:
    """Split one car's rows wherever time jumps or the leader changes."""
    broken = (rows["time"].diff() > 1.5 * step) | (pd.Series(pd.factorize(rows["leader"])[0]).diff() != 0).values
    return (piece for _, piece in rows.groupby(broken.cumsum()))


def following_stretches(rows: pd.DataFrame, step: float) -> list[pd.DataFrame]:
    """The unbroken stretches in which a car has one leader at a known, positive gap."""
    return list(stretches(rows[rows["gap"] > 0], step))


def usual_leaders(table: pd.DataFrame) -> dict[str, str]:
    """Whom each follower follows most of the time."""
    counts = table.dropna(subset="leader").groupby(["vehicle", "leader"], observed=True, sort=False).size()
    return dict(counts.sort_values(kind="stable").index)


def cars_ahead(vehicle: str, leaders: dict[str, str]) -> list[str]:
    """From the car's leader to the head of its platoon."""
    chain = [vehicle]
    while chain[-1] in leaders and leaders[chain[-1]] not in chain:
        chain.append(leaders[chain[-1]])
    return chain[1:]


def _equilibrium(piece: pd.DataFrame, head: pd.DataFrame | None) -> Floats:
    """The platoon leader's windowed median, or the car's own leader's where the former wasn't recorded."""
    time = piece["time"].to_numpy()
    if head is not None and head["time"].iloc[0] <= time[0] and time[-1] <= head["time"].iloc[-1]:
        head_time = head["time"].to_numpy()
        return np.interp(time, head_time, windowed_median(head_time, head["speed"].to_numpy()))
    return windowed_median(time, piece["leader_speed"].to_numpy())


def _gain(rows: pd.DataFrame, head: pd.DataFrame | None, step: float, output: Output) -> dict[str, Any]:
    # A simulated car that has hit its leader still answers it, so only unknown gaps break a stretch.
    pieces = [piece for piece in stretches(rows.dropna(subset="gap"), step) if len(piece) > LAGS]
    inputs, outputs = [], []
    for piece in pieces:
        equilibrium = _equilibrium(piece, head)
        signal = piece[output].to_numpy()
        level = equilibrium if output == "speed" else windowed_median(piece["time"].to_numpy(), signal)
        inputs.append(piece["leader_speed"].to_numpy() - equilibrium)
        outputs.append(signal - level)
    gain = l2_gain(inputs, outputs, step)
    return {"l2_gain": gain.value, "l2_gain_reliable": not gain.doubt, "l2_gain_doubt": gain.doubt}


def measure_followers(table: pd.DataFrame, step: float, measure: Measure, output: Output = "speed") -> pd.DataFrame:
    """A row per car that has a leader at some time: safety, energy, time gap and L2 gain."""
    cars = dict(iter(table.groupby("vehicle", observed=True, sort=False)))
    leaders = usual_leaders(table)
    sums = total(table, step, measure).vehicles({name: rows["law"].iloc[-1] for name, rows in cars.items()})
    found = []
    for name in filter(leaders.__contains__, cars):
        ahead = cars_ahead(name, leaders)
        time_gaps = cars[name]["time_gap"].dropna()
        found.append(
            {
                "vehicle": name,
                "leader": leaders[name],
                "place": len(ahead),
                "median_time_gap_s": time_gaps.median() if len(time_gaps) else math.nan,
                **_gain(cars[name], cars.get(ahead[-1]) if ahead else None, step, output),
            }
        )
    return sums.merge(pd.DataFrame(found), on="vehicle")


def safety_summary(followers: pd.DataFrame) -> dict[str, Any]:
    """The platoon's worst TTC and DRAC, its total TET, and each follower's figures."""
    return plain(
        {
            "min_ttc_s": followers["min_ttc_s"].min(),
            "tet_s": followers["tet_s"].sum(),
            "max_drac_m_s2": followers["max_drac_m_s2"].max(),
            "followers": followers.to_dict("records"),
        }
    )


def step_response(time: Floats, speed: Floats, start: float, old: float, new: float) -> tuple[float, float]:
    """Rise time (10% to 90% of the step) and settling time (within 1% of the step). NaN if not reached."""
    after = time >= start - 1e-9
    time, done = time[after] - start, (speed[after] - old) / (new - old)

    def reaches(level: float) -> float:
        k = int(np.argmax(done >= level))
        if done[k] < level:
            return math.nan
        return float(np.interp(level, done[max(k - 1, 0) : k + 1], time[max(k - 1, 0) : k + 1]))

    outside = np.flatnonzero(np.abs(done - 1) > 0.01)
    last = outside[-1] if len(outside) else 0
    # A car that is still swinging can pass through the band just as the run ends.
    settled = time[last] < 0.9 * time[-1]
    return reaches(0.9) - reaches(0.1), float(time[last + 1]) if settled else math.nan
