"""Means, intervals and seed-paired changes over a table of runs."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sumo_vtg.settings.choice import HUMAN

BASELINE = "ctg"
WORDS = ("limited_by", "verdict")
"""Figures that are no numbers. A summary has the commonest."""
AGAINST_HUMANS = "change_vs_humans_pct"
CHANGES = {
    # The better law is on top, so that a positive change is always an improvement.
    "outflow_change_pct": ("outflow_veh_h", False),
    "ttc_change_pct": ("mean_min_ttc_s", False),
    "energy_change_pct": ("mean_energy_kwh_100km", True),
}


def half_width(values: pd.Series) -> float:
    """Of the mean's 95% interval, by Student's t. NaN for fewer than two values."""
    count = int(values.count())
    return float(stdtrit(count - 1, 0.975) * values.std() / math.sqrt(count)) if count > 1 else math.nan


def paired(runs: pd.DataFrame, baseline: str, keys: Sequence[str], figure: str) -> pd.Series:
    """For each run, the baseline law's figure at the same seed, penetration and varied values."""
    match = ["penetration", "seed", *keys]
    theirs = runs.loc[runs["law"] == baseline, [*match, figure]]
    return pd.Series(runs[match].merge(theirs, on=match, how="left")[figure].to_numpy(float), runs.index)


def changes(runs: pd.DataFrame, keys: Sequence[str], baseline: str = BASELINE) -> pd.DataFrame:
    """Each run's improvement over the baseline law at the same seed, in percent."""
    found = pd.DataFrame(index=runs.index)
    for name, (figure, lower_is_better) in CHANGES.items():
        if (runs["law"] == baseline).any() and figure in runs and runs[figure].notna().any():
            ours, theirs = runs[figure], paired(runs, baseline, keys, figure)
            ratio = (theirs / ours if lower_is_better else ours / theirs).replace(np.inf, np.nan)
            found[name] = (100 * (ratio - 1)).mask(runs["law"].isin([baseline, HUMAN]))
    return found


def against_humans(runs: pd.DataFrame, keys: Sequence[str], figure: str) -> pd.Series:
    """Each run's change in percent against the humans at the same seed."""
    theirs = paired(runs.assign(penetration=0.0), HUMAN, keys, figure)
    return (100 * (runs[figure] / theirs - 1)).replace(np.inf, np.nan).mask(runs["law"] == HUMAN)


def commonest(causes: pd.Series) -> str | None:
    """A tie goes to the worse."""
    return max(causes.mode(), key=lambda word: word in ("congestion", "crashed"), default=None)


def summarise(
    runs: pd.DataFrame, keys: Sequence[str], figures: Sequence[str], ranked: str | None = None
) -> pd.DataFrame:
    """A row per law, penetration and varied values: each figure's mean, `_std`, `_ci95` and `_n`."""
    values = runs[list(figures)].astype(float).join(changes(runs, keys))
    if ranked and ranked in values and (runs["law"] == HUMAN).any():
        values[AGAINST_HUMANS] = against_humans(runs, keys, ranked)
    by = [runs[key] for key in ("law", "penetration", *keys)]
    ok, infeasible = runs["status"] == "ok", runs["infeasible"]
    kinds = pd.DataFrame({"runs": ok, "failed": ~ok & ~infeasible, "infeasible": infeasible})
    kinds["collided"] = runs["collisions"] > 0 if "collisions" in runs else False
    groups = values.groupby(by, sort=False)
    mean, spread, count = groups.mean(), groups.std(), groups.count()
    interval = spread * stdtrit((count - 1).clip(lower=1), 0.975) / np.sqrt(count.clip(lower=1))
    parts = {"": mean, "_std": spread, "_ci95": interval, "_n": count}
    columns = {name + suffix: part[name] for name in values for suffix, part in parts.items()}
    for name in filter(runs.__contains__, WORDS):
        columns[name] = runs[name].groupby(by, sort=False).agg(commonest)
    return pd.DataFrame({**dict(kinds.groupby(by, sort=False).sum().items()), **columns}).reset_index()


def partial_means(table: pd.DataFrame, figure: str) -> pd.Series:
    """Which of a figure's means cover only some of the seeds."""
    if f"{figure}_n" not in table or "runs" not in table:
        return pd.Series(False, table.index)
    return table[f"{figure}_n"].between(1, (table["runs"] + table.get("failed", 0)).max() - 1)
