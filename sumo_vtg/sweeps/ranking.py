"""Ranks a sweep's laws by a measure such as outflow, and says where the outflow cannot rank them.

Laws are compared at one point: one penetration rate, and one value of each of the varied settings `keys`. `runs` has a
row per run, `table` is the summary of those runs, and `pairs` is the result of `differences`.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.sweeps.statistics import half_width

RANKING_KEY = 'In this order, ">" is a lead beyond chance, and "≈" means that these seeds cannot tell two laws apart.'


def _by_point(rows: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[tuple[Any, ...], pd.DataFrame]]:
    """Yield each point with its rows, leaving out those of the human baseline."""
    return iter(rows[rows["law"] != HUMAN].groupby(["penetration", *keys], sort=False))


def differences(runs: pd.DataFrame, keys: Sequence[str], measure: str) -> pd.DataFrame:
    """Return a row for each pair of laws at each point, in which `law` has the higher mean and `other` the lower.

    `lead` is their mean difference, paired by seed, and `lead_ci95` is half the width of its 95% interval. `differs` is
    true if that interval lies above 0.
    """
    found = []
    for point, rows in _by_point(runs.dropna(subset=measure), keys):
        by_seed = rows.pivot(index="seed", columns="law", values=measure)
        laws = list(by_seed.mean().sort_values(ascending=False).index)
        for place, law in enumerate(laws):
            for other in laws[place + 1 :]:
                lead = by_seed[law] - by_seed[other]
                found.append((*point, law, other, lead.mean(), half_width(lead), lead.mean() > half_width(lead)))
    return pd.DataFrame(found, columns=["penetration", *keys, "law", "other", "lead", "lead_ci95", "differs"])


def ahead_of(table: pd.DataFrame, pairs: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """For each row of the summary, name the laws that its law leads by more than the interval, joined by commas."""
    point = ["penetration", *keys, "law"]
    beaten = pairs[pairs["differs"].astype(bool)].groupby(point, sort=False)["other"].agg(", ".join)
    return [beaten.get(tuple(row), "") for row in table[point].to_numpy(object)]


def _describe_point(point: tuple[Any, ...], keys: Sequence[str]) -> str:
    """Put a point into words, such as "At 50%, actuator.delay = 0.2"."""
    return f"At {point[0]:.0%}" + "".join(f", {key} = {value}" for key, value in zip(keys, point[1:], strict=True))


def rankings(table: pd.DataFrame, pairs: pd.DataFrame, keys: Sequence[str], measure: str) -> Iterator[str]:
    """Yield the order of the laws at each point, such as "At 100%: a > b ≈ c."

    The sign > means that a law leads the next by more than the interval, and ≈ that it does not. A point is skipped if
    it has only one law, or a law with only one run.
    """
    apart = {
        tuple(row) for row in pairs.loc[pairs["differs"].astype(bool), ["penetration", *keys, "law", "other"]].values
    }
    for point, rows in _by_point(table.dropna(subset=measure), keys):
        first, *others = laws = list(rows.sort_values(measure, ascending=False)["law"])
        if others and rows[f"{measure}_n"].min() > 1:
            signs = [">" if (*point, *pair) in apart else "≈" for pair in zip(laws, others, strict=False)]
            yield (
                f"{_describe_point(point, keys)}: {first} "
                + " ".join(map(" ".join, zip(signs, others, strict=True)))
                + "."
            )


def lower_bounds(table: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence that names the laws whose outflow at the highest penetration is not what the road can carry."""
    if "limited_by" in table:
        rows = table[table["penetration"] == table["penetration"].max()].dropna(subset="limited_by")
        if laws := ", ".join(rows["law"][rows["limited_by"] != "congestion"].unique()):
            yield f"The capacity under {laws} may be higher, since congestion is not known to have limited the outflow."


def cannot_rank(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[str]:
    """Yield a warning for each cause, demand or entrance, that limits the outflow of several laws at one point.

    Such an outflow says nothing about the laws. The warning names the point at which the most laws are affected.
    """
    for cause, what in (("demand", "only return the demand"), ("entry", "are limited by the entrance")):
        tied = [item for item in _by_point(table[table["limited_by"] == cause], keys) if len(item[1]) > 1]
        if tied:
            point, rows = max(tied, key=lambda item: (len(item[1]), item[0][0]))
            more = f" That also holds at {len(tied) - 1} more point(s): see `limited_by`." if len(tied) > 1 else ""
            yield (
                f"{_describe_point(point, keys)}, {', '.join(rows['law'])} {what}, so outflow cannot rank them.{more} "
                "Run `sumo-vtg sweep motorway`, with a demand that none can serve."
            )
