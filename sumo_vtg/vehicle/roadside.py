"""What the roadside reports of the traffic ahead of a car: its mean speed, and its flow per lane."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats


def report_number(time: Any, period: float) -> Any:
    """Return the number of the latest report at a time in s, or at each of an array. One comes every `period` s."""
    return np.floor(np.asarray(time) / period + 1e-9)


class RoadsideReport:
    """The cars on the through lanes at one instant."""

    def __init__(
        self, positions: Floats, speeds: Floats, sections: Sequence[Sequence[float]], lap: float | None = None
    ) -> None:
        """`sections` has the start, the length and the number of lanes of each part of the road, in order.

        Lengths are in m, and speeds in m/s. `lap` is the length of a ring.
        """
        self._lap = lap
        if lap:  # a second lap lets a car look across the ring's start
            positions, speeds = np.concatenate([positions % lap, positions % lap + lap]), np.tile(speeds, 2)
            sections = [*sections, *([start + lap, *rest] for start, *rest in sections)]
        order = np.argsort(positions)
        self._positions, self._speed_sums = positions[order], np.cumsum([0.0, *speeds[order]])
        starts, lengths, lanes = np.array(sections, float).T
        self._borders = np.column_stack([starts, starts + lengths]).ravel()
        lane_metres = np.cumsum(lengths * lanes)
        self._lane_metres = np.column_stack([lane_metres - lengths * lanes, lane_metres]).ravel()

    def ahead_of(self, positions: Floats, reach: float) -> tuple[Floats, Floats]:
        """Return the mean speed in m/s, or NaN with no car, and the flow per lane in veh/h, within `reach` m ahead.

        The flow is the density times the mean speed. The stretch ends with the road, and after one lap of a ring.
        """
        starts = positions % self._lap if self._lap else positions
        ends = starts + min(reach, self._lap or np.inf)
        first = np.searchsorted(self._positions, starts, "right")
        last = np.maximum(np.searchsorted(self._positions, ends, "left"), first)
        speed_sums = self._speed_sums[last] - self._speed_sums[first]
        room = np.interp(ends, self._borders, self._lane_metres) - np.interp(starts, self._borders, self._lane_metres)
        mean_speeds = speed_sums / np.where(last > first, last - first, np.nan)
        return mean_speeds, 3600 * speed_sums / np.where(room > 0, room, np.inf)
