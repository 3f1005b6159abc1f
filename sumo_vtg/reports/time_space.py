"""Time-space diagrams. They show the mean speed in small cells, since thousands of lines would make a moiré pattern."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sumo_vtg.display.names import label
from sumo_vtg.measures.edie import driven_segments, spread
from sumo_vtg.reports.style import SPEED_COLOURS, new_figure, styled
from sumo_vtg.reports.traffic_figures import Tables
from sumo_vtg.settings.choice import HUMAN

_MOST_CELLS = (200, 100)  # along time and along the road
_SMALLEST_CELL = (3.0, 10.0)  # s and m; a smaller cell would often hold no car
_MOST_MARKED_SHARE = 0.25  # the paths of controlled cars are drawn only if they have at most this share of the samples
_RAMP = "ramp"


def lane_titles(table: pd.DataFrame, ramp_lanes: Collection[str]) -> pd.Series:
    """Return the title of the lane of each row of a trajectory table: "lane 1", "lane 2" and so on, or "ramp".

    Through lanes are counted from the left, since ramps come and go on the right. Inside a junction, a car keeps the
    lane that it had before.
    """
    # SUMO names a lane "<edge>_<index>", with index 0 on the right. Lanes inside a junction begin with ":".
    names = [name for name in table["lane"].dropna().unique() if not name.startswith(":")]
    edge_and_index = {name: (name.rpartition("_")[0], int(name.rpartition("_")[2])) for name in names}
    leftmost_index = dict(sorted(edge_and_index.values()))
    titles = {
        name: _RAMP if name in ramp_lanes else f"lane {leftmost_index[edge] - i + 1}"
        for name, (edge, i) in edge_and_index.items()
    }
    lanes = table["lane"].map(titles)
    return lanes.groupby(table["vehicle"]).ffill() if lanes.isna().any() else lanes


def _cell_borders(values: pd.Series, least: float, most: int) -> Any:
    """Return the borders of equal cells that span `values`: as many of size `least` as fit, but from 1 to `most`."""
    return np.linspace(
        values.min(), max(values.max(), values.min() + 1), int(np.clip(np.ptp(values) / least, 1, most)) + 1
    )


def _draw_paths(panel: Any, rows: pd.DataFrame, lap: float | None) -> None:
    """Draw each car's path as a white line, broken where it starts a new lap or its samples have a hole."""
    for _, car in rows.groupby("vehicle"):
        position = car["position"] % lap if lap else car["position"]
        is_joined = (position.diff() > -1) & (car["time"].diff() < 1.5 * car["time"].diff().median())
        rim = [patheffects.withStroke(linewidth=1.6, foreground="black")]
        panel.plot(car["time"], position.where(is_joined), color="white", linewidth=0.7, path_effects=rim)


@styled
def time_space(
    tables: Tables,
    laps: Mapping[str, float | None] = {},
    ramp_lanes: Collection[str] = (),
    along_road: bool = True,
    marks: bool = False,
) -> Figure:
    """Plot the mean speed over time and position, in a panel for each trajectory table and lane.

    Parameters
    ----------
    tables
        Trajectory tables by name.
    laps
        The length of a lap in m, under the name of each table that comes from a ring.
    ramp_lanes
        The SUMO ids of the lanes that are shown together as the ramp.
    along_road
        Whether positions lie along one road. If not, they are distances driven, and all lanes share one panel.
    marks
        Whether to draw the paths of the controlled cars, where they are few.
    """
    tables = {name: table.dropna(subset="position") for name, table in tables.items()}
    lanes = {name: lane_titles(x, ramp_lanes) if along_road else pd.Series("", x.index) for name, x in tables.items()}
    samples = pd.concat(
        [table[["time", "position", "speed"]].assign(lane=lanes[name]) for name, table in tables.items()]
    )
    times, speed_scale = (
        _cell_borders(samples["time"], _SMALLEST_CELL[0], _MOST_CELLS[0]),
        Normalize(0, max(samples["speed"].max(), 1)),
    )
    longest_lap = max(filter(None, laps.values()), default=0)
    cell_length = max((longest_lap or np.ptp(samples["position"])) / _MOST_CELLS[1], _SMALLEST_CELL[1])
    # The sort key orders the lanes by number, and puts the ramp last.
    spans = (
        samples.groupby("lane")["position"]
        .agg(["min", "max"])
        .sort_index(key=lambda x: x.str.zfill(9).where(x != _RAMP, "~"))
    )
    lane_borders = {
        lane: _cell_borders(pd.Series([0, longest_lap]) if longest_lap else ends, cell_length, _MOST_CELLS[1])
        for lane, ends in spans.iterrows()
    }
    heights = [max(np.ptp(x) / max(map(np.ptp, lane_borders.values()), default=1), 0.35) for x in lane_borders.values()]
    columns = min(len(tables), 2)
    table_rows = -(-len(tables) // columns)
    figure = new_figure(
        True, 0.5 + table_rows * sum(heights) * (2.4 / len(heights) ** 0.4 if len(tables) == 1 else 1.45)
    )
    axes = figure.subplots(
        table_rows * len(lane_borders), columns, sharex=True, squeeze=False, height_ratios=heights * table_rows
    )
    for number, (name, table) in enumerate(tables.items()):
        segments, is_controlled, lap = driven_segments(table), table["law"] != HUMAN, laps.get(name)
        for row, (lane, borders) in enumerate(lane_borders.items()):
            borders = borders * (lap / longest_lap if lap else 1)
            panel, in_lane = axes[number // columns * len(lane_borders) + row, number % columns], lanes[name] == lane
            distance, time = spread(segments[in_lane[segments.index]], borders, times, lap)
            extent = (times[0], times[-1], borders[0], borders[-1])
            speed = (distance / np.where(time > 0, time, np.nan)).T
            image = panel.imshow(
                speed, SPEED_COLOURS, speed_scale, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
            )
            if marks and is_controlled.mean() <= _MOST_MARKED_SHARE:
                _draw_paths(panel, table[in_lane & is_controlled], lap)
            panel.set(title=f"{name}, {lane}" if len(lane_borders) > 1 else name, xlim=extent[:2], ylim=extent[2:])
            panel.grid(False)
    if len(tables) % columns:  # an odd number of tables leaves the last place empty
        for panel in axes[-len(lane_borders) :, -1]:
            panel.remove()
        axes[-len(lane_borders) - 1, -1].tick_params(labelbottom=True)
    figure.supxlabel(label("time"))
    figure.supylabel(label("position") if along_road else "Distance driven (m)")
    figure.colorbar(image, ax=figure.axes, label=label("speed"), aspect=25 * table_rows, fraction=0.05, pad=0.02)
    return figure
