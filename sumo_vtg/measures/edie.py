"""Flow, density and speed in cells of road and time, by Edie's definitions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, jit

CELL_LENGTH, CELL_TIME = 100.0, 20.0  # m and s
_ENTRANCE = 20.0  # m; cars appear a length into the road


@jit
def _spread(segments: Floats, places: Floats, times: Floats, lap: float) -> Floats:
    """A segment is a row of (t0, x0, t1, x1)."""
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
    """Each car's path from one sample to the next, but not across a teleport. The index is the later sample's."""
    before = table.groupby("vehicle", observed=True)[["time", "position"]].shift()
    span, moved = table["time"] - before["time"], table["position"] - before["position"]
    driven = (span < 1.5 * span.median()) & moved.between(-1e-6, (table["speed"].max() + 10) * span)
    return before.add_suffix("_before").join(table[["time", "position"]])[driven]


def spread(segments: pd.DataFrame, places: Floats, times: Floats, lap: float | None) -> Floats:
    """The distance driven and the time spent in each cell, by time and place."""
    return _spread(np.array(segments, float, order="C"), places, times, float(lap or 0))


def _cells_along(road: Mapping[str, Any], cell_length: float, margin: float) -> tuple[Floats, Floats]:
    """The cells' borders, and their numbers of lanes: 0 between two edges."""
    edges = road["edges"]
    low, high = (0, math.inf) if road["lap"] else (edges[0][0] + _ENTRANCE, edges[-1][0] + edges[-1][1] - margin)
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
    """A row per cell. Flow and density are per through lane; a ramp's cars count once they have merged."""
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
