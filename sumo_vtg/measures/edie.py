"""Flow, density and speed in cells of road and time, by Edie's definitions.

A cell's area is its length times its duration. Its flow is the distance driven in it over that area, and its density is
the time spent in it over that area.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, jit

CELL_LENGTH, CELL_TIME = 100.0, 20.0  # m and s
_ENTRANCE_LENGTH = 20.0  # m; left out of the cells, because cars appear a car's length into the road


@jit
def _sum_by_cell(segments: Floats, places: Floats, times: Floats, lap: float) -> Floats:
    """Follow each segment through the cells that it crosses, for `spread`. `lap` is 0 on an open road."""
    sums = np.zeros((2, len(times) - 1, len(places) - 1))
    for time, position, end, last in segments:
        speed, position = (last - position) / (end - time), position % lap if lap else position
        when, where = np.searchsorted(times, time, "right") - 1, np.searchsorted(places, position, "right") - 1
        while time < end and when < len(times) - 1 and where < len(places) - 1:
            at_border = time + (places[where + 1] - position) / speed if speed > 0 else math.inf
            until = min(end, times[when + 1], at_border)
            if when >= 0 and where >= 0:
                sums[0, when, where] += speed * (until - time)
                sums[1, when, where] += until - time
            position, time = position + speed * (until - time), until
            when, where = when + (until == times[when + 1]), where + (until == at_border)
            if lap and where == len(places) - 1:
                where, position = 0, position - lap
    return sums


def driven_segments(table: pd.DataFrame) -> pd.DataFrame:
    """Return each car's movements from one sample to the next, leaving out teleports and holes in the record.

    The columns are `time_before`, `position_before`, `time` and `position`, in s and m. The index is that of the later
    sample in the trajectory table.
    """
    before = table.groupby("vehicle", observed=True)[["time", "position"]].shift()
    span, moved = table["time"] - before["time"], table["position"] - before["position"]
    driven = (span < 1.5 * span.median()) & moved.between(-1e-6, (table["speed"].max() + 10) * span)
    return before.add_suffix("_before").join(table[["time", "position"]])[driven]


def spread(segments: pd.DataFrame, places: Floats, times: Floats, lap: float | None) -> Floats:
    """Divide the segments among the cells, and sum the distance driven (m) and the time spent (s) in each cell.

    `segments` has the columns of `driven_segments`, (t0, x0, t1, x1), and a car's speed is constant along each.
    `places` (m) and `times` (s) are the cells' borders. `lap` is the length of a ring in m, or None for an open road.
    The result has the shape (2, len(times) - 1, len(places) - 1), with the distances first.
    """
    return _sum_by_cell(np.array(segments, float, order="C"), places, times, float(lap or 0))


def _cells_along(road: Mapping[str, Any], cell_length: float, margin: float) -> tuple[Floats, Floats]:
    """Divide the road into cells of about `cell_length` m, and return their borders and their numbers of lanes.

    A junction between two edges is a cell with 0 lanes. An open road loses its entrance and its last `margin` m, where
    cars appear and vanish between samples.
    """
    edges = road["edges"]
    low, high = (0, math.inf) if road["lap"] else (edges[0][0] + _ENTRANCE_LENGTH, edges[-1][0] + edges[-1][1] - margin)
    places, lanes = [max(edges[0][0], low)], list[int]()
    for start, length, count in edges:
        start, end = max(start, places[-1]), min(start + length, high)
        if end > start:
            if start > places[-1] + 0.1:
                places, lanes = [*places, start], [*lanes, 0]
            parts = max(round((end - start) / cell_length), 1)
            places, lanes = [*places, *np.linspace(start, end, parts + 1)[1:]], [*lanes, *[count] * parts]
    places[-1] = road["lap"] or places[-1]
    return np.array(places, float), np.array(lanes, float)


def edie_cells(
    table: pd.DataFrame, road: Mapping[str, Any], cell_length: float = CELL_LENGTH, cell_time: float = CELL_TIME
) -> pd.DataFrame:
    """Return a row per cell, with its middle in time and position, its length, and its flow, density and speed.

    `table` is a trajectory table, `cell_length` is in m and `cell_time` in s. `road` has these keys:

    - "edges": the start (m), length (m) and number of through lanes of each edge.
    - "aside": the names of a ramp's lanes.
    - "lap": the length of a ring in m, or None.

    Flow and density are per through lane, and a ramp's cars count once they have merged.
    """
    columns = ["time", "position", "length_m", "flow_veh_h", "density_veh_km", "speed_m_s"]
    if not road.get("edges") or (segments := driven_segments(table)).empty:
        return pd.DataFrame(columns=columns)
    step, top_speed = (segments["time"] - segments["time_before"]).median(), table["speed"].max()
    segments = segments[~table["lane"][segments.index].isin(road["aside"])]
    places, lanes = _cells_along(road, cell_length, top_speed * step + 1)
    times = np.arange(table["time"].min(), table["time"].max() + 1e-6, cell_time)
    distance, time = spread(segments, places, times, road["lap"])
    area = cell_time * np.diff(places) * np.where(lanes > 0, lanes, np.nan)
    middles = np.meshgrid(times[:-1] + cell_time / 2, (places[:-1] + places[1:]) / 2, indexing="ij")
    speed = distance / np.where(time > 0, time, np.nan)
    values = [*middles, np.broadcast_to(np.diff(places), time.shape), 3600 * distance / area, 1000 * time / area, speed]
    cells = pd.DataFrame({name: value.ravel() for name, value in zip(columns, values, strict=True)})
    return cells.dropna(subset="flow_veh_h", ignore_index=True)
