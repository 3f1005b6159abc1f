"""Means, 95% intervals and seed-paired changes over a sweep's runs.

In this module, `runs` is a table with a row per run, and `keys` are the names of the varied settings.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sumo_vtg.settings.choice import HUMAN

BASELINE = "ctg"
"""The law that improvements are measured against."""
TEXT_MEASURES = ("limited_by", "verdict")
"""The columns that hold words instead of numbers. A summary has `word_over_seeds` in place of a mean."""
_VERDICTS_WORST_FIRST = ("crashed", "unavoidable", "undecided", "avoided")
AGAINST_HUMANS = "change_vs_humans_pct"
CHANGES = {
    # Each change has its measure, and whether lower is better. If so, the ratio to the baseline is inverted, so that
    # a positive change is always an improvement.
    "outflow_change_pct": ("outflow_veh_h", False),
    "ttc_change_pct": ("mean_min_ttc_s", False),
    "energy_change_pct": ("mean_energy_kwh_100km", True),
}


def half_width(values: pd.Series) -> float:
    """Return half the width of the mean's 95% interval, by Student's t. It is NaN for fewer than two values."""
    count = int(values.count())
    return float(stdtrit(count - 1, 0.975) * values.std() / math.sqrt(count)) if count > 1 else math.nan


def _baseline_values(runs: pd.DataFrame, baseline: str, keys: Sequence[str], measure: str) -> pd.Series:
    """For each run, return the baseline law's measure at the same seed, penetration rate and varied values."""
    match = ["penetration", "seed", *keys]
    theirs = runs.loc[runs["law"] == baseline, [*match, measure]]
    return pd.Series(runs[match].merge(theirs, on=match, how="left")[measure].to_numpy(float), runs.index)


def changes(runs: pd.DataFrame, keys: Sequence[str], baseline: str = BASELINE) -> pd.DataFrame:
    """Return each run's improvements over the baseline law at the same seed in percent, with a column per change.

    They are NaN for the baseline's own runs and for the humans'. A change that cannot be computed has no column.
    """
    found = pd.DataFrame(index=runs.index)
    for name, (measure, lower_is_better) in CHANGES.items():
        if (runs["law"] == baseline).any() and measure in runs and runs[measure].notna().any():
            ours, theirs = runs[measure], _baseline_values(runs, baseline, keys, measure)
            ratio = (theirs / ours if lower_is_better else ours / theirs).replace(np.inf, np.nan)
            found[name] = (100 * (ratio - 1)).mask(runs["law"].isin([baseline, HUMAN]))
    return found


def against_humans(runs: pd.DataFrame, keys: Sequence[str], measure: str) -> pd.Series:
    """Return each run's change of `measure` in percent, against the run with only humans at the same seed."""
    theirs = _baseline_values(runs.assign(penetration=0.0), HUMAN, keys, measure)
    return (100 * (runs[measure] / theirs - 1)).replace(np.inf, np.nan).mask(runs["law"] == HUMAN)


def word_over_seeds(words: pd.Series) -> str | None:
    """Return the one word that stands for those of several seeds, or None if there is none.

    Of verdicts on safety it is the worst, so that a majority cannot hide a crash. Of other words it is the most
    frequent, and "congestion" wins a tie.
    """
    if worst := next((verdict for verdict in _VERDICTS_WORST_FIRST if (words == verdict).any()), None):
        return worst
    return max(words.mode(), key=lambda word: word == "congestion", default=None)


def summarise(
    runs: pd.DataFrame, keys: Sequence[str], measures: Sequence[str], ranked: str | None = None
) -> pd.DataFrame:
    """Summarise the runs over their seeds, in a row per law, penetration rate and varied values.

    Each measure and each change against the baseline gets its mean, and columns that end in `_std` (standard
    deviation), `_ci95` (half the 95% interval) and `_n` (number of values). The measure `ranked` is also compared with
    the humans'. The columns `runs`, `failed`, `infeasible` and `collided` count runs, where `runs` counts those that
    succeeded.
    """
    values = runs[list(measures)].astype(float).join(changes(runs, keys))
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
    for name in filter(runs.__contains__, TEXT_MEASURES):
        columns[name] = runs[name].groupby(by, sort=False).agg(word_over_seeds)
    return pd.DataFrame(dict(kinds.groupby(by, sort=False).sum().items()) | columns).reset_index()


def partial_means(table: pd.DataFrame, measure: str) -> pd.Series:
    """For each row of a summary, return whether the measure's mean rests on only some of the seeds."""
    if f"{measure}_n" not in table or "runs" not in table:
        return pd.Series(False, table.index)
    return table[f"{measure}_n"].between(1, (table["runs"] + table.get("failed", 0)).max() - 1)
