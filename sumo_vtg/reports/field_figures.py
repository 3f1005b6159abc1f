"""Figures of followers: in recordings, in replays and in fits."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.display.names import label
from sumo_vtg.measures.table import ttc
from sumo_vtg.reports.style import (
    DASHES,
    axis_label,
    ink,
    law_styles,
    legend_below,
    panels,
    sheet,
    styled,
    wrapped_panels,
)
from sumo_vtg.reports.traffic_figures import clock, unbroken

_RANGES = {"acceleration": (-2, 2), "time_gap": (0, 4), "ttc": (0, 60)}
_SETTINGS = {"min": "#D55E00", "medium": "#E69F00", "max": "#0072B2", "human": "#555555"}
_MARKERS = {"min": "v", "medium": "D", "max": "s", "human": "X"}
_MOST_GROUPS, _MOST_NAMED = 30, 600


def _setting_colour(setting: str) -> str:
    return _SETTINGS.get(setting, "#009E73")


@styled
def distributions(tables: Mapping[str, pd.DataFrame], by_setting: bool = False) -> Figure:
    """The followers' accelerations, time gaps and TTC, as shares of all their samples."""
    drawing, axes = panels(1, 3, 1.8)
    styles = law_styles(tables)
    for (name, table), dashes in zip(tables.items(), cycle(DASHES)):
        rows = table.dropna(subset="gap")
        colour = _setting_colour(name) if by_setting else styles[name]["color"]
        for panel, (key, ends) in zip(axes[0], _RANGES.items(), strict=True):
            counts, edges = np.histogram((ttc(rows) if key == "ttc" else rows[key]).dropna(), 60, ends)
            panel.stairs(100 * counts / max(len(rows), 1), edges, color=colour, label=name, linestyle=dashes)
            panel.set(xlabel=label(key), xlim=ends)
    axes[0, 0].set_ylabel("Share of samples (%)")
    legend_below(drawing)
    return drawing


def _strip(axes: Any, followers: pd.DataFrame, by: str, groups: Sequence[Any], top: float) -> None:
    for setting, rows in followers[followers[by].isin(groups)].groupby("setting"):
        marker = _MARKERS.get(setting, "o")
        rank = rows.groupby(by).cumcount()
        x = rows[by].map({group: i for i, group in enumerate(groups)}) + 0.5 * (
            (rank * 0.618 + len(setting) / 7) % 1 - 0.5
        )
        gain, sure, style = (
            rows["l2_gain"],
            rows["l2_gain_reliable"],
            {"color": _setting_colour(setting), "ls": "none"},
        )
        axes.plot(x[sure], gain[sure], marker=marker, label=setting, **style)
        axes.plot(x[~sure & (gain <= top)], gain[~sure & (gain <= top)], marker=marker, mfc="none", alpha=0.6, **style)
        axes.plot(x[gain > top], np.full((gain > top).sum(), top), marker="^", mfc="none", alpha=0.6, **style)
    medians = followers[followers["l2_gain_reliable"]].groupby(by)["l2_gain"].median().reindex(groups)
    axes.plot(range(len(groups)), medians, "k_", markersize=16, label="median of trusted")
    axes.axhline(1, color="#B2182B", linestyle="--", linewidth=0.8)
    axes.set_xticks(range(len(groups)), [str(group) for group in groups])
    axes.set_xlim(-0.6, len(groups) - 0.4)


@styled
def gains(followers: pd.DataFrame) -> Figure:
    """L2 gains by time gap setting, by place in the platoon and by car. Hollow marks cannot be trusted."""
    drawing = sheet(True, 4.8 if len(followers) <= _MOST_NAMED else 2.6)
    mosaic: Any = [["setting", "place"], ["model", "model"]] if len(followers) <= _MOST_NAMED else [["setting"]]
    axes = drawing.subplot_mosaic(mosaic, sharey=True)
    top = 1.3 * max([2, *followers.loc[followers["l2_gain_reliable"], "l2_gain"]])
    titles = {"setting": "Time gap setting", "place": "Place in the platoon", "model": "Car"}
    for by, panel in axes.items():
        _strip(panel, followers, by, sorted(followers[by].value_counts().index[:_MOST_GROUPS]), top)
        panel.set(xlabel=titles[by], ylabel=label("l2_gain"))
        if by == "model":
            panel.set_xticks(
                panel.get_xticks(),
                [x.get_text() for x in panel.get_xticklabels()],
                rotation=40,
                ha="right",
                rotation_mode="anchor",
            )
    axes["setting"].plot([], [], "ko", mfc="none", label="not trusted")
    if (followers["l2_gain"] > top).any():
        axes["setting"].plot([], [], "k^", mfc="none", label="off the scale")
    legend_below(drawing, 7)
    return drawing


@styled
def indicators(followers: Mapping[str, pd.DataFrame]) -> Figure:
    """L2 gain, minimum TTC and energy along the platoon."""
    drawing, axes = panels(1, 3, 1.8)
    styles = law_styles(followers)
    for panel, key in zip(axes[0], ("l2_gain", "min_ttc_s", "energy_kwh_100km"), strict=True):
        for name, rows in followers.items():
            rows = rows.sort_values("place")
            panel.plot(rows["place"], rows[key], label=name, **styles[name])
        panel.set(xlabel="Place in the platoon", ylabel=axis_label(key))
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes[0, 0].axhline(1, color="0.4", linestyle="--", linewidth=0.8)
    legend_below(drawing)
    return drawing


@styled
def fits(comparisons: Mapping[str, pd.DataFrame], model: str) -> Figure:
    """Each fitted follower beside its recording."""
    drawing, axes = panels(len(comparisons), 2, 1.2, sharex=True)
    origin, time_label = clock(comparisons.values())
    colour = law_styles([model])[model]["color"]
    for row, (name, table) in zip(axes, comparisons.items(), strict=True):
        time = unbroken(table["time"]) - origin
        for panel, key in zip(row, ("speed", "gap"), strict=True):
            panel.plot(time, table[key], color=ink(), linewidth=0.7, label="recorded")
            panel.plot(
                time, table[f"fitted_{key}"], color=colour, linewidth=0.8, linestyle="--", label=f"fitted {model}"
            )
            panel.set(ylabel=label(key), title=name)
    for panel in axes[-1]:
        panel.set_xlabel(time_label)
    legend_below(drawing)
    return drawing


@styled
def convergence(history: pd.DataFrame) -> Figure:
    """Tuning's best cost after each generation."""
    cases = list(history.groupby("case", sort=False))
    drawing, axes = wrapped_panels(len(cases))
    for panel, (case, rows) in zip(axes, cases, strict=True):
        panel.plot(rows["generation"], rows["cost"], color=law_styles(["vtg"])["vtg"]["color"])
        panel.set(xlabel="Generation", ylabel="L2 gain + TET + energy", title=case)
    return drawing
