"""Where the player draws a run's lanes and cars, in m from above."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.roads.networks import LANE_WIDTH
from sumo_vtg.settings.scenario import LaneMap


class Geometry(NamedTuple):
    lanes: list[list[list[float]]]
    """The points x, y along each lane's middle."""
    x: Floats
    """Where the front of each row's car is. It is NaN where that is not known."""
    y: Floats
    heading: Floats
    """The direction in which it drives, in radians from the x axis."""


def on_map(table: pd.DataFrame, lane_map: LaneMap, lane_positions: Floats) -> Geometry:
    """Place the cars on the lanes of SUMO's network. `lane_positions` has a number for each row of `table`."""
    x, y, heading = np.full((3, len(table)), np.nan)
    for lane, rows in table.groupby("lane").indices.items():
        points = np.array(lane_map.shapes.get(lane, []))
        if len(points) > 1:
            steps = np.diff(points, axis=0)
            ends = np.cumsum([0.0, *np.hypot(*steps.T)])
            along = lane_positions[rows] * ends[-1] / (lane_map.lengths[lane] or 1.0)
            x[rows], y[rows] = (np.interp(along, ends, column) for column in points.T)
            heading[rows] = np.arctan2(steps[:, 1], steps[:, 0])[np.searchsorted(ends[1:-1], along)]
    return Geometry(list(lane_map.shapes.values()), x, y, heading)


def by_position(table: pd.DataFrame, road: Mapping[str, Any]) -> Geometry:
    """Place the cars by their position and their lane's number, on a straight road or, with a lap, on a ring."""
    position, numbers = table["position"].to_numpy(float), np.zeros(len(table))
    if "lane" in table:  # lanes are counted from the left, since ramps come and go on the right
        edge_and_index = {name: name.rpartition("_")[::2] for name in table["lane"].dropna().unique()}
        leftmost = dict(sorted((edge, int(index)) for edge, index in edge_and_index.values()))
        from_left = {name: leftmost[edge] - int(index) for name, (edge, index) in edge_and_index.items()}
        outermost = max(from_left.values(), default=0)
        from_left |= dict.fromkeys(road.get("aside", ()), max(outermost, 1))
        numbers = table["lane"].map(from_left).fillna(0).to_numpy(float)
    spans = pd.Series(position).groupby(numbers).agg(["min", "max"]).dropna()
    if lap := road.get("lap"):
        radius, angle, circle = lap / (2 * np.pi), 2 * np.pi * position / lap, np.linspace(0, 2 * np.pi, 121)
        lanes = [(radius + LANE_WIDTH * n) * np.column_stack([np.cos(circle), np.sin(circle)]) for n in spans.index]
        radii = radius + LANE_WIDTH * numbers
        return Geometry(
            [x.round(2).tolist() for x in lanes], radii * np.cos(angle), radii * np.sin(angle), angle + np.pi / 2
        )
    straight = [[[first - 50, -LANE_WIDTH * n], [last + 50, -LANE_WIDTH * n]] for n, first, last in spans.itertuples()]
    return Geometry(straight, position, -LANE_WIDTH * numbers, np.zeros(len(table)))
