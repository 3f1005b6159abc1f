"""Presents a sweep's summary table as sentences and as tables of text."""

from collections.abc import Iterator, Sequence

import pandas as pd

from sumo_vtg.display.names import name_and_unit, scale
from sumo_vtg.display.numbers import cell, counted, with_interval
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.sweeps.statistics import AGAINST_HUMANS, partial_means


def with_intervals(
    table: pd.DataFrame, keys: list[str], measures: Sequence[str], words: Sequence[str] = ()
) -> pd.DataFrame:
    """Format a summary table's means and 95% intervals as text, such as ``1980 ± 40``.

    `keys` are the columns that identify a row, `measures` those to format, and `words` columns of text to copy. A mean
    that rests on only some of the runs is followed by their count. If cars collided, a column says in how many runs.
    """
    shown = table[keys].copy()
    for key in set(keys) - {"penetration"}:  # a varied value is exact
        shown[key] = [f"{x:.12g}" if isinstance(x, float) else x for x in table[key]]
    for name in filter(table.__contains__, measures):
        shown[name] = [
            with_interval(scale(name) * mean, scale(name) * width) + (f" (n={count})" if is_partial else "")
            for mean, width, count, is_partial in zip(
                *(table[name + suffix] for suffix in ("", "_ci95", "_n")), partial_means(table, name), strict=True
            )
        ]
    for name in filter(table.__contains__, words):
        shown[name] = table[name]
    if table["collided"].any():
        shown["collided"] = [
            f"{count} of {runs}" if count else "" for count, runs in table[["collided", "runs"]].values
        ]
    return shown


def extremes(table: pd.DataFrame, keys: Sequence[str], measure: str, is_road: bool) -> Iterator[str]:
    """Yield a sentence that says where `measure` is lowest and highest, at the highest penetration rate.

    `keys` are the varied settings. Nothing is yielded if the measure has no value at that rate.
    """
    rows = table[table["penetration"] == table["penetration"].max()].dropna(subset=measure).sort_values(measure)
    name, unit = name_and_unit(measure)

    def describe_row(row: pd.Series) -> str:
        where = "".join(f", {key} = {cell(row[key])}" for key in keys)
        value = f"{with_interval(row[measure], row[f'{measure}_ci95'])} {unit}".strip()
        against = ""
        if pd.notna(change := row.get(AGAINST_HUMANS)):  # rounded as in the table
            text = with_interval(change, row[f"{AGAINST_HUMANS}_ci95"])
            against = f" ({'+' if change > 0 else ''}{text}% against humans)"
        return f"{value} for {'humans' if row['law'] == HUMAN else row['law']}{where}{against}"

    if len(rows):
        at = f" at {rows['penetration'].iloc[0]:.0%} ACC" if is_road else ""
        yield (
            f"{name}{at}: "
            + (f"from {describe_row(rows.iloc[0])} to " if len(rows) > 1 else "")
            + f"{describe_row(rows.iloc[-1])}."
        )


def collisions(table: pd.DataFrame) -> str:
    """Return a sentence that says in how many runs cars collided, and under which laws."""
    laws = ", ".join(table["law"][table["collided"] > 0].unique())
    return (
        f"Cars collided in {counted(int(table['collided'].sum()), 'run')}, under {laws}."
        if laws
        else "Nobody collided."
    )
