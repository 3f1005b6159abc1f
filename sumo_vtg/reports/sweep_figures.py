"""Figures of a sweep's summary table."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.display.names import can_be_negative, label, scale
from sumo_vtg.reports.style import axis_label, ink, law_styles, legend_below, panels, styled, wrapped_panels
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.sweeps.statistics import partial_means

_LONG_TTC = 60.0  # s


def _folded(value: str) -> str:
    """A varied value may be a table or a path."""
    return textwrap.fill(value, 14, max_lines=4, placeholder="…")


def _marks(table: pd.DataFrame, figure: str) -> list[tuple[pd.Series, str, dict[str, Any]]]:
    """The means that a reader must not take at face value."""
    crashed = table.get("collisions", pd.Series(0, table.index)) > 0
    is_bound = table.get("peak_is_lower_bound", pd.Series(0, table.index)) * (figure == "peak_flow_veh_h") > 0
    ring = {"markerfacecolor": "none", "markeredgewidth": 0.8}
    return [
        (crashed, "collision", {"marker": "*", "color": "#B2182B", "markersize": 13, **ring}),
        (partial_means(table, figure), "only some seeds", {"marker": "o", "color": ink(), "markersize": 10, **ring}),
        (is_bound, "lower bound", {"marker": "^", "color": ink(), "markersize": 11, **ring}),
    ]


def _draw_lines(axes: Any, table: pd.DataFrame, key: str, figure: str, bars: str) -> None:
    table = table.reset_index(drop=True)
    laws = [law for law in table["law"].unique() if law != HUMAN or key != "penetration"] or [HUMAN]
    styles = law_styles(laws)
    numeric = pd.api.types.is_numeric_dtype(table[key]) and table[key].dtype != bool
    for place, law in enumerate(laws):
        rows = table[table["law"].isin([law, HUMAN] if key == "penetration" else [law])]
        rows = rows.sort_values(key) if numeric else rows
        x = rows[key].astype(str)
        if numeric:  # side by side, so that the error bars do not hide each other
            aside = 0.006 * np.ptp(table[key]) * (place - (len(laws) - 1) / 2) * rows[f"{figure}_{bars}"].notna()
            x = scale(key) * (rows[key] + aside * (rows["law"] != HUMAN))
        y, up = (scale(figure) * rows[name] for name in (figure, f"{figure}_{bars}"))
        down = up if can_be_negative(figure) else np.minimum(up, y.clip(lower=0))
        axes.errorbar(x, y, [down, up], capsize=1.5, elinewidth=0.6, capthick=0.6, label=law, **styles[law])
        for hits, name, style in _marks(table, figure):
            if (hit := hits[rows.index]).any():
                axes.plot(x[hit], y[hit], linestyle="none", label=name, zorder=3, **style)
    if figure == "outflow_veh_h" and "offered_veh_h" in table and numeric:
        demand = table.groupby(key)["offered_veh_h"].mean()
        if (shown := demand[demand < 1.15 * table[figure].max()]).size:
            style = {
                "color": ink(),
                "linestyle": ":",
                "linewidth": 1,
                "marker": "_" * (len(shown) == 1),
                "markersize": 30,
            }
            axes.plot(scale(key) * shown.index, shown, label="demand", zorder=1, **style)
    if key == "penetration" and table[key].nunique() <= 8:
        axes.set_xticks(100 * table[key].unique())
    if table[figure].isna().all():
        axes.text(0.5, 0.5, "not defined in these runs", ha="center", transform=axes.transAxes)
    if key == "law":
        axes.set_xticks(range(len(laws)), laws, rotation=35, ha="right", rotation_mode="anchor")
    elif not numeric:
        values = list(table[key].astype(str).unique())
        axes.set_xticks(values, map(_folded, values))
    axes.set(xlabel=label(key) * (key != "law"), ylabel=axis_label(figure))


@styled
def lines(table: pd.DataFrame, figures: str | Sequence[str], key: str = "penetration", bars: str = "ci95") -> Figure:
    """Measures against the penetration or a varied key, a line per law. `bars` is "ci95" or "std"."""
    figures = [figures] if isinstance(figures, str) else figures
    drawing, axes = wrapped_panels(len(figures))
    for panel, figure in zip(axes, figures, strict=True):
        _draw_lines(panel, table, key, figure, bars)
    legend_below(drawing, 5)
    return drawing


@styled
def lines_by(table: pd.DataFrame, figure: str, keys: Sequence[str]) -> Figure:
    """A measure against the penetration, in a panel for each combination of the varied keys."""
    groups = list(table.groupby(list(keys), sort=False))
    drawing, axes = wrapped_panels(len(groups), sharey=True)
    for panel, (values, rows) in zip(axes, groups, strict=True):
        _draw_lines(panel, rows, "penetration", figure, "ci95")
        panel.set_title("\n".join(f"{label(key)} = {value}" for key, value in zip(keys, values, strict=True)))
    legend_below(drawing, 5)
    return drawing


def _draw_map(axes: Any, rows: pd.DataFrame, keys: Sequence[str], figure: str, limits: tuple[float, float]) -> Any:
    def grid(column: str) -> pd.DataFrame:
        return rows.pivot(index=keys[1], columns=keys[0], values=column).astype(float)

    rows = rows.assign(is_partial=partial_means(rows, figure))
    values = grid(figure)
    crashed = grid("collisions").to_numpy() > 0
    shown = np.ma.masked_where(crashed & (figure != "collisions"), values)
    image = axes.imshow(shown, origin="lower", aspect="auto", vmin=limits[0], vmax=limits[1])
    marks = (
        (grid("infeasible").to_numpy() > 0, "no solution", {"marker": "x", "color": "0.45"}),
        (crashed, "collision", {"marker": "*", "color": "#B2182B"}),
        (grid("failed").to_numpy() > 0, "failed", {"marker": "$?$", "color": ink()}),
        (
            (grid("is_partial").to_numpy() > 0) & ~crashed,
            "only some seeds",
            {"marker": "o", "color": ink(), "markerfacecolor": "white"},
        ),
    )
    for hits, name, style in marks:
        if hits.any():
            axes.plot(*np.nonzero(hits)[::-1], linestyle="none", label=name, **style)
    for axis, ticks in ((axes.xaxis, values.columns), (axes.yaxis, values.index)):
        every = -(-len(ticks) // 6)
        axis.set_ticks(
            range(0, len(ticks), every), [f"{x:g}" if isinstance(x, float) else _folded(str(x)) for x in ticks[::every]]
        )
    axes.set(xlabel=label(keys[0]), ylabel=label(keys[1]))
    axes.grid(False)
    return image


@styled
def heat_maps(table: pd.DataFrame, figures: Sequence[str], keys: Sequence[str]) -> Figure:
    """A row per law and a column per figure. Cells with no solution or with a collision are marked."""
    laws = list(table["law"].unique())
    drawing, axes = panels(len(laws), len(figures), 1.9)
    for column, figure in enumerate(figures):
        clean = table.loc[(table["collisions"] == 0) | (figure == "collisions"), figure].dropna()
        limits = (clean.min(), max(clean.max(), clean.min() + 1e-3)) if len(clean) else (0, 1)
        # One TTC of an hour would give all the others the same colour.
        is_capped = figure.endswith("min_ttc_s") and limits[0] < _LONG_TTC < limits[1]
        limits = (limits[0], _LONG_TTC) if is_capped else limits
        for row, law in enumerate(laws):
            image = _draw_map(axes[row, column], table[table["law"] == law], keys, figure, limits)
            axes[row, column].set_title(law)
        bar: dict[str, Any] = {"location": "top", "aspect": 18, "extend": "max" if is_capped else "neither"}
        drawing.colorbar(image, ax=axes[:, column], label=axis_label(figure), **bar)
    legend_below(drawing)
    return drawing


@styled
def spacing_policies(speeds: Sequence[float], gaps: Mapping[str, Sequence[float | None]]) -> Figure:
    """Each law's equilibrium gap. Laws with the same policy take turns along one line."""
    drawing, axes = panels(height=2.3)
    styles = law_styles(gaps)
    for place, (law, values) in enumerate(gaps.items()):
        every = (place, max(len(gaps), 3))
        axes[0, 0].plot(speeds, np.array(values, float), label=law, markevery=every, **styles[law])
    axes[0, 0].set(xlabel=label("speed"), ylabel="Equilibrium gap (m)", xlim=(0, None), ylim=(0, None))
    legend_below(drawing, 5)
    return drawing
