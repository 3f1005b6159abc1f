"""What loop detectors would see: the number of cars that pass each station in a minute, and their mean speed."""

import math

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, jit_no_allocation
from sumo_vtg.measures.breakdown_terms import RUN_INTERVAL
from sumo_vtg.measures.breakdowns import DetectorGrid
from sumo_vtg.measures.totals import DISTANCE, SPEED, Totals
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.plugin.network import edge_of
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.sumo.link import Link

# The columns of the table that has a row for each car. _ORIGIN is its position in m, less the distance that it has
# driven. It has yet to pass the stations from the index _NEXT up to, but not including, _END.
_ORIGIN, _NEXT, _END = range(3)


@jit_no_allocation
def _count_passings(
    cars: Floats, numbers: Integers, motion: Floats, totals: Floats, positions: Floats, sums: Floats
) -> None:
    """Add the cars whose front has just passed a station to `sums`: their number to row 0, their speeds to row 1."""
    for i, number in enumerate(numbers):
        position, station = cars[number, _ORIGIN] + totals[number, DISTANCE], int(cars[number, _NEXT])
        while station < cars[number, _END] and position >= positions[station]:
            sums[0, station] += 1
            sums[1, station] += motion[SPEED, i]
            station += 1
        cars[number, _NEXT] = station


class Detectors:
    """Counts the cars at a corridor's stations, over all lanes of the main road."""

    def __init__(self, link: Link, traffic: Traffic, totals: Totals, corridor: Corridor) -> None:
        self._link, self._traffic, self._totals, self._corridor = link, traffic, totals, corridor
        self._stations = tuple(sorted(corridor.stations, key=corridor.stations.__getitem__))
        self._positions = np.array([corridor.stations[name] for name in self._stations], float)
        self._cars = np.zeros((0, 3))
        self._sums: list[Floats] = []
        self._elapsed = 0.0

    def note_new_cars(self) -> None:
        """Find the stations that lie ahead of each car that has just appeared."""
        names, totals, corridor = self._traffic.entered, self._totals, self._corridor
        if len(self._cars) < len(totals.sums):
            self._cars = np.vstack([self._cars, np.zeros((len(totals.sums) - len(self._cars), 3))])
        answers = self._link.ask(*((f"vehicle.get{key}", names) for key in ("LaneID", "LanePosition", "RouteID")))
        for name, lane, along_lane, route in zip(names, *answers, strict=True):
            number, position = totals.numbers[name], corridor.offsets.get(edge_of(lane), math.inf) + along_lane
            joins, leaves = corridor.span_of(route)
            first, end = np.searchsorted(self._positions, [max(position, joins), leaves], "right")
            self._cars[number] = position - totals.sums[number, DISTANCE], first, end

    def add(self, elapsed: float) -> None:
        """Count the step that has ended `elapsed` s after the start."""
        traffic, self._elapsed = self._traffic, elapsed
        if traffic.entered:
            self.note_new_cars()
        while len(self._sums) * RUN_INTERVAL < elapsed - 1e-6:
            self._sums.append(np.zeros((2, len(self._stations))))
        _count_passings(self._cars, traffic.numbers, traffic.motion, self._totals.sums, self._positions, self._sums[-1])

    def grid(self) -> DetectorGrid:
        """Return the whole minutes so far."""
        sums = np.array(self._sums[: int((self._elapsed + 1e-6) / RUN_INTERVAL)]).reshape(-1, 2, len(self._stations))
        counts = sums[:, 0]
        speed = sums[:, 1] / np.where(counts > 0, counts, math.nan)
        return DetectorGrid(self._stations, self._positions, 0.0, RUN_INTERVAL, counts * 3600 / RUN_INTERVAL, speed)
