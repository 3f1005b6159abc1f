"""Figures of the followers in recordings, replays and fits, and of the progress of a tuning."""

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
    foreground_colour,
    law_styles,
    legend_below,
    new_figure,
    panels,
    styled,
    wrapped_panels,
)
from sumo_vtg.reports.traffic_figures import mask_holes, time_axis

_HISTOGRAM_RANGES = {"acceleration": (-2, 2), "time_gap": (0, 4), "ttc": (0, 60)}
_SETTING_COLOURS = {"min": "#D55E00", "medium": "#E69F00", "max": "#0072B2", "human": "#555555"}
_SETTING_MARKERS = {"min": "v", "medium": "D", "max": "s", "human": "X"}
_MOST_GROUPS = 30  # along one panel's x axis
_MOST_FOLLOWERS_IN_DETAIL = 600  # with more, the gains are not shown by place and by car


def _setting_colour(setting: str) -> str:
    return _SETTING_COLOURS.get(setting, "#009E73")


@styled
def distributions(tables: Mapping[str, pd.DataFrame], by_setting: bool = False) -> Figure:
    """Plot histograms of the followers' accelerations, time gaps and TTC, in percent of all their samples.

    `tables` holds trajectory tables by name, and each gets one line. The names are those of laws, or of time gap
    settings if `by_setting`.
    """
    figure, axes = panels(1, 3, 1.8)
    styles = law_styles(tables)
    for (name, table), dashes in zip(tables.items(), cycle(DASHES)):
        rows = table.dropna(subset="gap")
        colour = _setting_colour(name) if by_setting else styles[name]["color"]
        for panel, (key, ends) in zip(axes[0], _HISTOGRAM_RANGES.items(), strict=True):
            counts, edges = np.histogram((ttc(rows) if key == "ttc" else rows[key]).dropna(), 60, ends)
            panel.stairs(100 * counts / max(len(rows), 1), edges, color=colour, label=name, linestyle=dashes)
            panel.set(xlabel=label(key), xlim=ends)
    axes[0, 0].set_ylabel("Share of samples (%)")
    legend_below(figure)
    return figure


def _draw_gain_strips(axes: Any, followers: pd.DataFrame, by: str, groups: Sequence[Any], top: float) -> None:
    """Draw the L2 gains as one strip of points for each of `groups`, which are values of the column `by`.

    A bar marks the median of each group's reliable gains. Gains above `top` are drawn as triangles at that height.
    """
    for setting, rows in followers[followers[by].isin(groups)].groupby("setting"):
        marker = _SETTING_MARKERS.get(setting, "o")
        rank = rows.groupby(by).cumcount()
        # Steps of the golden ratio spread the points evenly over a strip, without random numbers.
        jitter = 0.5 * ((rank * 0.618 + len(setting) / 7) % 1 - 0.5)
        x = rows[by].map({group: i for i, group in enumerate(groups)}) + jitter
        gain, reliable = rows["l2_gain"], rows["l2_gain_reliable"]
        style = {"color": _setting_colour(setting), "ls": "none"}
        axes.plot(x[reliable], gain[reliable], marker=marker, label=setting, **style)
        axes.plot(
            x[~reliable & (gain <= top)], gain[~reliable & (gain <= top)], marker=marker, mfc="none", alpha=0.6, **style
        )
        axes.plot(x[gain > top], np.full((gain > top).sum(), top), marker="^", mfc="none", alpha=0.6, **style)
    medians = followers[followers["l2_gain_reliable"]].groupby(by)["l2_gain"].median().reindex(groups)
    axes.plot(range(len(groups)), medians, "k_", markersize=16, label="median of trusted")
    axes.axhline(1, color="#B2182B", linestyle="--", linewidth=0.8)
    axes.set_xticks(range(len(groups)), [str(group) for group in groups])
    axes.set_xlim(-0.6, len(groups) - 0.4)


@styled
def gains(followers: pd.DataFrame) -> Figure:
    """Plot the L2 gains by time gap setting, by place in the platoon and by car. Hollow marks are unreliable gains.

    `followers` has a row for each follower. If there are very many, only the panel by setting is drawn.
    """
    figure = new_figure(True, 4.8 if len(followers) <= _MOST_FOLLOWERS_IN_DETAIL else 2.6)
    mosaic: Any = (
        [["setting", "place"], ["model", "model"]] if len(followers) <= _MOST_FOLLOWERS_IN_DETAIL else [["setting"]]
    )
    axes = figure.subplot_mosaic(mosaic, sharey=True)
    top = 1.3 * max([2, *followers.loc[followers["l2_gain_reliable"], "l2_gain"]])
    titles = {"setting": "Time gap setting", "place": "Place in the platoon", "model": "Car"}
    for by, panel in axes.items():
        _draw_gain_strips(panel, followers, by, sorted(followers[by].value_counts().index[:_MOST_GROUPS]), top)
        panel.set(xlabel=titles[by], ylabel=label("l2_gain"))
        if by == "model":
            panel.set_xticks(
                panel.get_xticks(),
                [x.get_text() for x in panel.get_xticklabels()],
                rotation=40,
                ha="right",
                rotation_mode="anchor",
            )
    # Plots without points only add entries to the legend.
    axes["setting"].plot([], [], "ko", mfc="none", label="not trusted")
    if (followers["l2_gain"] > top).any():
        axes["setting"].plot([], [], "k^", mfc="none", label="off the scale")
    legend_below(figure, 7)
    return figure


@styled
def indicators(followers: Mapping[str, pd.DataFrame]) -> Figure:
    """Plot L2 gain, minimum TTC and energy against the place in the platoon, a line for each table of followers."""
    figure, axes = panels(1, 3, 1.8)
    styles = law_styles(followers)
    for panel, key in zip(axes[0], ("l2_gain", "min_ttc_s", "energy_kwh_100km"), strict=True):
        for name, rows in followers.items():
            rows = rows.sort_values("place")
            panel.plot(rows["place"], rows[key], label=name, **styles[name])
        panel.set(xlabel="Place in the platoon", ylabel=axis_label(key))
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes[0, 0].axhline(1, color="0.4", linestyle="--", linewidth=0.8)
    legend_below(figure)
    return figure


@styled
def fits(comparisons: Mapping[str, pd.DataFrame], model: str) -> Figure:
    """Plot each follower's recorded speed and gap with those of its fitted `model`, in a row of panels for each."""
    figure, axes = panels(len(comparisons), 2, 1.2, sharex=True)
    origin, time_label = time_axis(comparisons.values())
    colour = law_styles([model])[model]["color"]
    for row, (name, table) in zip(axes, comparisons.items(), strict=True):
        time = mask_holes(table["time"]) - origin
        for panel, key in zip(row, ("speed", "gap"), strict=True):
            panel.plot(time, table[key], color=foreground_colour(), linewidth=0.7, label="recorded")
            panel.plot(
                time, table[f"fitted_{key}"], color=colour, linewidth=0.8, linestyle="--", label=f"fitted {model}"
            )
            panel.set(ylabel=label(key), title=name)
    for panel in axes[-1]:
        panel.set_xlabel(time_label)
    legend_below(figure)
    return figure


@styled
def convergence(history: pd.DataFrame) -> Figure:
    """Plot a tuning's best cost after each generation, in a panel for each case."""
    cases = list(history.groupby("case", sort=False))
    figure, axes = wrapped_panels(len(cases))
    for panel, (case, rows) in zip(axes, cases, strict=True):
        panel.plot(rows["generation"], rows["cost"], color=law_styles(["vtg"])["vtg"]["color"])
        panel.set(xlabel="Generation", ylabel="L2 gain + TET + energy", title=case)
    return figure
