"""Which laws carry more than which, and whether the flow can tell."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.sweeps.statistics import half_width


def _groups(rows: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[tuple[Any, ...], pd.DataFrame]]:
    return iter(rows[rows["law"] != HUMAN].groupby(["penetration", *keys], sort=False))


def differences(runs: pd.DataFrame, keys: Sequence[str], figure: str) -> pd.DataFrame:
    """For each pair of laws at one point, the better's lead, paired by seed, with half its 95% interval."""
    found = []
    for point, rows in _groups(runs.dropna(subset=figure), keys):
        by_seed = rows.pivot(index="seed", columns="law", values=figure)
        laws = list(by_seed.mean().sort_values(ascending=False).index)
        for place, law in enumerate(laws):
            for other in laws[place + 1 :]:
                lead = by_seed[law] - by_seed[other]
                found.append((*point, law, other, lead.mean(), half_width(lead), lead.mean() > half_width(lead)))
    return pd.DataFrame(found, columns=["penetration", *keys, "law", "other", "lead", "lead_ci95", "differs"])


def ahead_of(table: pd.DataFrame, pairs: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """For each row of a summary, the laws that it leads beyond the interval."""
    point = ["penetration", *keys, "law"]
    beaten = pairs[pairs["differs"].astype(bool)].groupby(point, sort=False)["other"].agg(", ".join)
    return [beaten.get(tuple(row), "") for row in table[point].to_numpy(object)]


def _place(point: tuple[Any, ...], keys: Sequence[str]) -> str:
    return f"At {point[0]:.0%}" + "".join(f", {key} = {value}" for key, value in zip(keys, point[1:], strict=True))


def rankings(table: pd.DataFrame, pairs: pd.DataFrame, keys: Sequence[str], figure: str) -> Iterator[str]:
    """Such as "At 100%: a > b ≈ c", where > is a lead over the next beyond the interval."""
    apart = {
        tuple(row) for row in pairs.loc[pairs["differs"].astype(bool), ["penetration", *keys, "law", "other"]].values
    }
    for point, rows in _groups(table.dropna(subset=figure), keys):
        first, *others = laws = list(rows.sort_values(figure, ascending=False)["law"])
        if others and rows[f"{figure}_n"].min() > 1:
            signs = [">" if (*point, *pair) in apart else "≈" for pair in zip(laws, others, strict=False)]
            yield f"{_place(point, keys)}: {first} " + " ".join(map(" ".join, zip(signs, others, strict=True))) + "."


def cannot_rank(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[str]:
    """Where two or more laws are limited by something other than their traffic."""
    for cause, what in (("demand", "only return the demand"), ("entry", "are limited by the entrance")):
        tied = [item for item in _groups(table[table["limited_by"] == cause], keys) if len(item[1]) > 1]
        if tied:
            point, rows = max(tied, key=lambda item: (len(item[1]), item[0][0]))
            more = f" So it is at {len(tied) - 1} more point(s): see `limited_by`." * (len(tied) > 1)
            yield (
                f"{_place(point, keys)}, {', '.join(rows['law'])} {what}, so outflow cannot rank them.{more} "
                "Run `sumo-vtg sweep bottleneck`, with a demand that none can serve."
            )
