"""Figures of trajectory tables. Each takes tables by name, and sets them side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sumo_vtg.measures.table import flow_over_time
from sumo_vtg.reports.style import (
    SPEED_COLOURS,
    car_colours,
    label,
    law_styles,
    legend_below,
    panels,
    styled,
    wrapped_panels,
)
from sumo_vtg.settings.choice import HUMAN

Tables = Mapping[str, pd.DataFrame]
_MOST_SEGMENTS = 60_000
_MOST_NAMED_CARS = 12
_MOST_MARKED = 0.25


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    times = np.sort(table["time"].unique())
    every = min(-(-len(table) // _MOST_SEGMENTS), max(len(times) // 150, 1))
    return table[table["time"].isin(times[:: max(every, 1)])]


def _segments(table: pd.DataFrame, lap: float | None) -> tuple[Any, pd.DataFrame]:
    """Each car's path in pieces, and the rows at which they end."""
    rows = _thinned(table)
    before = rows.groupby("vehicle")[["time", "position"]].shift()
    span, moved = rows["time"] - before["time"], rows["position"] - before["position"]
    joined = (span < 1.5 * span.median()) & moved.between(-1, 100 * span)  # no line across a teleport
    pieces = np.stack([part[joined].to_numpy(float) for part in (before, rows[["time", "position"]])], axis=1)
    if lap:
        pieces[:, :, 1] -= pieces[:, :1, 1] // lap * lap
    return pieces, rows[joined]


@styled
def time_space(tables: Tables, position: str = "Position (m)", lap: float | None = None, marks: bool = False) -> Figure:
    """Every car's path, coloured by its speed. `marks` draws the controlled cars in black, where they are few."""
    size = (7.0, 3.6) if len(tables) == 1 else (4.6, 2.5)
    drawing, axes = wrapped_panels(len(tables), 2, size, sharex=True, sharey=True)
    scale = Normalize(0, max([1, *(table["speed"].max() for table in tables.values() if len(table))]))
    for panel, (name, table) in zip(axes, tables.items(), strict=True):
        pieces, rows = _segments(table, lap)
        paths = LineCollection(list(pieces), linewidths=0.55, cmap=SPEED_COLOURS, norm=scale)
        paths.set_array(rows["speed"].to_numpy())
        panel.add_collection(paths)
        if marks and 0 < (is_ours := (rows["law"] != HUMAN).to_numpy()).mean() <= _MOST_MARKED:
            panel.add_collection(LineCollection(list(pieces[is_ours]), linewidths=1.1, color="black"))
        panel.margins(0)
        panel.autoscale_view()
        panel.set_title(name)
        panel.grid(False)
        if lap:
            panel.set_ylim(0, lap)
    drawing.supxlabel(label("time"), fontsize=9)
    drawing.supylabel(position, fontsize=9)
    drawing.colorbar(paths, ax=axes, label=label("speed"), aspect=30)
    return drawing


@styled
def flow_and_speed(tables: Tables, position: float) -> Figure:
    """Flow and mean speed at a point, over time."""
    drawing, axes = panels(2, 1, (6.5, 2.0), sharex=True)
    styles = law_styles(tables)
    for name, table in tables.items():
        if len(table):
            counted = flow_over_time(table, position)
            axes[0, 0].plot(counted["time"], counted["flow"], label=name, **styles[name])
            axes[1, 0].plot(counted["time"], counted["speed"], **styles[name])
    axes[0, 0].set(ylabel="Flow (veh/h)", title=f"At {position:g} m, in 30 s windows")
    axes[1, 0].set(xlabel=label("time"), ylabel=label("speed"))
    legend_below(drawing)
    return drawing


def _with_oblique(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(oblique=table["position"] - table["speed"].mean() * table["time"])


@styled
def signals(tables: Tables, rows: Sequence[str] = ("speed", "gap")) -> Figure:
    """A column per table and a row per signal, with a line for each car.

    A signal is a column of the table, or "oblique": the position as seen from a car at the mean speed.
    """
    width = 6.8 if len(tables) == 1 else max(9.6 / len(tables), 2.3)
    drawing, axes = panels(len(rows), len(tables), (width, 1.9), sharex=True, sharey="row")
    names = list(dict.fromkeys(name for table in tables.values() for name in table["vehicle"].unique()))
    heads = {name for table in tables.values() for name in names if table["gap"][table["vehicle"] == name].isna().all()}
    followers = sorted((name for name in names if name not in heads), key=names.index if heads else _natural)
    colours = dict(zip(followers, car_colours(len(followers)), strict=True))
    for column, (title, table) in enumerate(tables.items()):
        cars = dict(iter(_with_oblique(table).groupby("vehicle", sort=False)))
        for name in filter(cars.__contains__, [*(name for name in names if name in heads), *followers]):
            style = {"color": colours[name]} if name in colours else {"color": "black", "linestyle": "--", "zorder": 3}
            style["label"] = name if len(names) <= _MOST_NAMED_CARS else ""
            car = cars[name]
            # No line across a hole in the record.
            time = car["time"].mask(car["time"].diff() > 1.5 * car["time"].diff().median())
            for row, signal in enumerate(rows):
                axes[row, column].plot(time, car[signal], linewidth=0.8, **style)
        axes[0, column].set_title(title)
        axes[-1, column].set_xlabel(label("time"))
    for row, signal in enumerate(rows):
        axes[row, 0].set_ylabel(label(signal))
        if signal == "time_gap":  # it has no bound near standstill
            low, high = axes[row, 0].get_ylim()
            axes[row, 0].set_ylim(max(low, 0), min(high, 4))
    legend_below(drawing)
    return drawing


def _natural(name: str) -> tuple[int, str]:
    """car2 before car10."""
    return len(name), name
