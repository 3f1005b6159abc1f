"""Figures of a sweep's summary table."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.display.names import can_be_negative, label, scale
from sumo_vtg.reports.style import (
    axis_label,
    foreground_colour,
    law_styles,
    legend_below,
    panels,
    styled,
    wrapped_panels,
)
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.sweeps.statistics import partial_means

_LONG_TTC = 60.0  # s; the colour scale of a heat map of TTC ends here


def _wrap_tick_label(value: str) -> str:
    """Wrap a varied value to at most four short lines, since it may be as long as a table or a path."""
    return textwrap.fill(value, 14, max_lines=4, placeholder="…")


def _warning_marks(table: pd.DataFrame, measure: str) -> list[tuple[pd.Series, str, dict[str, Any]]]:
    """Return the marks for means that must not be taken at face value, each as (row mask, legend entry, style).

    A mean is marked if cars collided, if it covers only some of the seeds, or if it is only a lower bound.
    """
    crashed = table.get("collisions", pd.Series(0, table.index)) > 0
    if measure == "peak_flow_veh_h" and "peak_is_lower_bound" in table:
        is_bound = table["peak_is_lower_bound"] > 0
    else:
        is_bound = pd.Series(False, table.index)
    hollow = {"markerfacecolor": "none", "markeredgewidth": 0.8}
    return [
        (crashed, "collision", {"marker": "*", "color": "#B2182B", "markersize": 13, **hollow}),
        (
            partial_means(table, measure),
            "only some seeds",
            {"marker": "o", "color": foreground_colour(), "markersize": 10, **hollow},
        ),
        (is_bound, "lower bound", {"marker": "^", "color": foreground_colour(), "markersize": 11, **hollow}),
    ]


def _draw_lines(axes: Any, table: pd.DataFrame, key: str, measure: str, bars: str) -> None:
    """Draw one panel of `lines`: a measure against the column `key`, with a line and error bars for each law."""
    table = table.reset_index(drop=True)
    # Along the ACC share, the humans have no line of their own: they are the point at 0% of every law's line.
    laws = [law for law in table["law"].unique() if law != HUMAN or key != "penetration"] or [HUMAN]
    styles = law_styles(laws)
    numeric = pd.api.types.is_numeric_dtype(table[key]) and table[key].dtype != bool
    for place, law in enumerate(laws):
        rows = table[table["law"].isin([law, HUMAN] if key == "penetration" else [law])]
        rows = rows.sort_values(key) if numeric else rows
        x = rows[key].astype(str)
        if numeric:
            # Points with error bars are shifted a little by law, so that the bars do not hide each other.
            offset = 0.006 * np.ptp(table[key]) * (place - (len(laws) - 1) / 2)
            is_shifted = rows[f"{measure}_{bars}"].notna() & (rows["law"] != HUMAN)
            x = scale(key) * (rows[key] + np.where(is_shifted, offset, 0.0))
        y, up = (scale(measure) * rows[name] for name in (measure, f"{measure}_{bars}"))
        down = up if can_be_negative(measure) else np.minimum(up, y.clip(lower=0))
        axes.errorbar(x, y, [down, up], capsize=1.5, elinewidth=0.6, capthick=0.6, label=law, **styles[law])
        for applies, name, style in _warning_marks(table, measure):
            if (marked := applies[rows.index]).any():
                axes.plot(x[marked], y[marked], linestyle="none", label=name, zorder=3, **style)
    if measure == "outflow_veh_h" and "offered_veh_h" in table and numeric:
        demand = table.groupby(key)["offered_veh_h"].mean()
        # A demand far above the outflow is left out, since it would squeeze the lines.
        if (shown := demand[demand < 1.15 * table[measure].max()]).size:
            style = {
                "color": foreground_colour(),
                "linestyle": ":",
                "linewidth": 1,
                "marker": "_" if len(shown) == 1 else "",
                "markersize": 30,
            }
            axes.plot(scale(key) * shown.index, shown, label="demand", zorder=1, **style)
    if key == "penetration" and table[key].nunique() <= 8:
        axes.set_xticks(100 * table[key].unique())
    if table[measure].isna().all():
        axes.text(0.5, 0.5, "not defined in these runs", ha="center", transform=axes.transAxes)
    if key == "law":
        axes.set_xticks(range(len(laws)), laws, rotation=35, ha="right", rotation_mode="anchor")
    elif not numeric:
        values = list(table[key].astype(str).unique())
        axes.set_xticks(values, map(_wrap_tick_label, values))
    axes.set(xlabel="" if key == "law" else label(key), ylabel=axis_label(measure))


@styled
def lines(table: pd.DataFrame, figures: str | Sequence[str], key: str = "penetration", bars: str = "ci95") -> Figure:
    """Plot measures against the penetration or a varied key, with a panel for each measure and a line for each law.

    `table` is a sweep's `table`, and `figures` names one or several of its measures. `key` is the column along the x
    axis. The error bars show the 95% interval if `bars` is "ci95", and the standard deviation if it is "std".
    """
    measures = [figures] if isinstance(figures, str) else figures
    figure, axes = wrapped_panels(len(measures))
    for panel, measure in zip(axes, measures, strict=True):
        _draw_lines(panel, table, key, measure, bars)
    legend_below(figure, 5)
    return figure


@styled
def lines_by(table: pd.DataFrame, figure: str, keys: Sequence[str]) -> Figure:
    """Plot one measure against the penetration, in a panel for each combination of values of the varied `keys`.

    `table` is a sweep's `table`, and `figure` names the measure. Each law has a line, with 95% intervals.
    """
    groups = list(table.groupby(list(keys), sort=False))
    drawing, axes = wrapped_panels(len(groups), sharey=True)
    for panel, (values, rows) in zip(axes, groups, strict=True):
        _draw_lines(panel, rows, "penetration", figure, "ci95")
        panel.set_title("\n".join(f"{label(key)} = {value}" for key, value in zip(keys, values, strict=True)))
    legend_below(drawing, 5)
    return drawing


def _draw_heat_map(
    axes: Any, rows: pd.DataFrame, keys: Sequence[str], measure: str, limits: tuple[float, float]
) -> Any:
    """Draw one law's panel of `heat_maps`, and return its image. `limits` are the ends of the colour scale."""

    def grid(column: str) -> pd.DataFrame:
        return rows.pivot(index=keys[1], columns=keys[0], values=column).astype(float)

    rows = rows.assign(is_partial=partial_means(rows, measure))
    values = grid(measure)
    crashed = grid("collisions").to_numpy() > 0
    shown = np.ma.masked_where(crashed & (measure != "collisions"), values)
    image = axes.imshow(shown, origin="lower", aspect="auto", vmin=limits[0], vmax=limits[1])
    marks = (
        (grid("infeasible").to_numpy() > 0, "no solution", {"marker": "x", "color": "0.45"}),
        (crashed, "collision", {"marker": "*", "color": "#B2182B"}),
        (grid("failed").to_numpy() > 0, "failed", {"marker": "$?$", "color": foreground_colour()}),
        (
            (grid("is_partial").to_numpy() > 0) & ~crashed,
            "only some seeds",
            {"marker": "o", "color": foreground_colour(), "markerfacecolor": "white"},
        ),
    )
    for applies, name, style in marks:
        if applies.any():
            axes.plot(*np.nonzero(applies)[::-1], linestyle="none", label=name, **style)
    for axis, ticks in ((axes.xaxis, values.columns), (axes.yaxis, values.index)):
        every = -(-len(ticks) // 6)  # rounded up, so that at most six ticks are labelled
        axis.set_ticks(
            range(0, len(ticks), every),
            [f"{x:g}" if isinstance(x, float) else _wrap_tick_label(str(x)) for x in ticks[::every]],
        )
    axes.set(xlabel=label(keys[0]), ylabel=label(keys[1]))
    axes.grid(False)
    return image


@styled
def heat_maps(table: pd.DataFrame, measures: Sequence[str], keys: Sequence[str]) -> Figure:
    """Plot measures over two varied keys, with a row of heat maps for each law and a column for each measure.

    `keys` names the columns along x and y. A cell is marked if the law has no solution there, if cars collided, if runs
    failed, or if its mean covers only some of the seeds.
    """
    laws = list(table["law"].unique())
    figure, axes = panels(len(laws), len(measures), 1.9)
    table = table.assign(**{measure: scale(measure) * table[measure] for measure in measures})  # shares are drawn in %
    for column, measure in enumerate(measures):
        clean = table.loc[(table["collisions"] == 0) | (measure == "collisions"), measure].dropna()
        limits = (clean.min(), max(clean.max(), clean.min() + 1e-3)) if len(clean) else (0, 1)
        # One TTC of an hour would give all the others the same colour.
        is_capped = measure.endswith("min_ttc_s") and limits[0] < _LONG_TTC < limits[1]
        limits = (limits[0], _LONG_TTC) if is_capped else limits
        for row, law in enumerate(laws):
            image = _draw_heat_map(axes[row, column], table[table["law"] == law], keys, measure, limits)
            axes[row, column].set_title(law)
        bar: dict[str, Any] = {"location": "top", "aspect": 18, "extend": "max" if is_capped else "neither"}
        figure.colorbar(image, ax=axes[:, column], label=axis_label(measure), **bar)
    legend_below(figure)
    return figure


@styled
def spacing_policies(speeds: Sequence[float], gaps: Mapping[str, Sequence[float | None]]) -> Figure:
    """Plot each law's equilibrium gap in m against the speed in m/s. `gaps` has one value per speed for each law.

    The markers are staggered, so that laws with the same policy can all be seen on their common line.
    """
    figure, axes = panels(height=2.3)
    styles = law_styles(gaps)
    for place, (law, values) in enumerate(gaps.items()):
        every = (place, max(len(gaps), 3))
        axes[0, 0].plot(speeds, np.array(values, float), label=law, markevery=every, **styles[law])
    axes[0, 0].set(xlabel=label("speed"), ylabel="Equilibrium gap (m)", xlim=(0, None), ylim=(0, None))
    legend_below(figure, 5)
    return figure
