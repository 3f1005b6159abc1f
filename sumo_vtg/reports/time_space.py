"""Time-space diagrams: the mean speed in small cells, since thousands of lines would make a moiré."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sumo_vtg.display.names import label
from sumo_vtg.measures.edie import driven_segments, spread
from sumo_vtg.reports.style import SPEED_COLOURS, sheet, styled
from sumo_vtg.reports.traffic_figures import Tables
from sumo_vtg.settings.choice import HUMAN

_CELLS = (200, 100)  # at most, along time and along the road
_LEAST_CELL = (3.0, 10.0)  # s and m; a smaller one would often hold no car
_MOST_MARKED = 0.25
_RAMP = "ramp"


def lanes_of(table: pd.DataFrame, aside: Collection[str]) -> pd.Series:
    """Through lanes are counted from the left, since ramps come and go on the right."""
    names = [name for name in table["lane"].dropna().unique() if not name.startswith(":")]
    places = {name: (name.rpartition("_")[0], int(name.rpartition("_")[2])) for name in names}
    widths = dict(sorted(places.values()))
    titles = {name: _RAMP if name in aside else f"lane {widths[edge] - i + 1}" for name, (edge, i) in places.items()}
    lanes = table["lane"].map(titles)
    return lanes.groupby(table["vehicle"]).ffill() if lanes.isna().any() else lanes  # as before the junction


def _borders(values: pd.Series, least: float, most: int) -> Any:
    return np.linspace(
        values.min(), max(values.max(), values.min() + 1), int(np.clip(np.ptp(values) / least, 1, most)) + 1
    )


def _mark(panel: Any, rows: pd.DataFrame, lap: float | None) -> None:
    for _, car in rows.groupby("vehicle"):
        position = car["position"] % lap if lap else car["position"]
        is_joined = (position.diff() > -1) & (car["time"].diff() < 1.5 * car["time"].diff().median())
        rim = [patheffects.withStroke(linewidth=1.6, foreground="black")]
        panel.plot(car["time"], position.where(is_joined), color="white", linewidth=0.7, path_effects=rim)


@styled
def time_space(
    tables: Tables,
    laps: Mapping[str, float | None] = {},
    aside: Collection[str] = (),
    along_road: bool = True,
    marks: bool = False,
) -> Figure:
    """A panel for each table and lane. `marks` draws the paths of the controlled cars, where they are few."""
    tables = {name: table.dropna(subset="position") for name, table in tables.items()}
    lanes = {name: lanes_of(x, aside) if along_road else pd.Series("", x.index) for name, x in tables.items()}
    every = pd.concat([table[["time", "position", "speed"]].assign(lane=lanes[name]) for name, table in tables.items()])
    times, scale = _borders(every["time"], _LEAST_CELL[0], _CELLS[0]), Normalize(0, max(every["speed"].max(), 1))
    longest = max(filter(None, laps.values()), default=0)
    cell = max((longest or np.ptp(every["position"])) / _CELLS[1], _LEAST_CELL[1])
    spans = (
        every.groupby("lane")["position"]
        .agg(["min", "max"])
        .sort_index(key=lambda x: x.str.zfill(9).where(x != _RAMP, "~"))
    )
    places = {
        lane: _borders(pd.Series([0, longest]) if longest else ends, cell, _CELLS[1]) for lane, ends in spans.iterrows()
    }
    heights = [max(np.ptp(x) / max(map(np.ptp, places.values()), default=1), 0.35) for x in places.values()]
    columns = min(len(tables), 2)
    blocks = -(-len(tables) // columns)
    drawing = sheet(True, 0.5 + blocks * sum(heights) * (2.4 / len(heights) ** 0.4 if len(tables) == 1 else 1.45))
    axes = drawing.subplots(blocks * len(places), columns, sharex=True, squeeze=False, height_ratios=heights * blocks)
    for number, (name, table) in enumerate(tables.items()):
        segments, is_ours, lap = driven_segments(table), table["law"] != HUMAN, laps.get(name)
        for row, (lane, borders) in enumerate(places.items()):
            borders = borders * (lap / longest if lap else 1)
            panel, is_there = axes[number // columns * len(places) + row, number % columns], lanes[name] == lane
            distance, time = spread(segments[is_there[segments.index]], borders, times, lap)
            extent = (times[0], times[-1], borders[0], borders[-1])
            speed = (distance / np.where(time > 0, time, np.nan)).T
            image = panel.imshow(
                speed, SPEED_COLOURS, scale, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
            )
            if marks and is_ours.mean() <= _MOST_MARKED:
                _mark(panel, table[is_there & is_ours], lap)
            panel.set(title=name + f", {lane}" * (len(places) > 1), xlim=extent[:2], ylim=extent[2:])
            panel.grid(False)
    for panel in axes[-len(places) :, -1] if len(tables) % columns else ():
        panel.remove()
    drawing.supxlabel(label("time"))
    drawing.supylabel(label("position") if along_road else "Distance driven (m)")
    drawing.colorbar(image, ax=drawing.axes, label=label("speed"), aspect=25 * blocks, fraction=0.05, pad=0.02)
    return drawing
