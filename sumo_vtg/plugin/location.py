"""A law's inputs from the road itself: its car's position and lane, and the roadside's report of the traffic ahead."""

import math
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.errors import InputError
from sumo_vtg.laws.inputs import ROADSIDE_INPUTS
from sumo_vtg.measures.totals import SPEED
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.plugin.network import edge_of
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.settings.schema import Roadside
from sumo_vtg.vehicle.pipeline import CarRecords
from sumo_vtg.vehicle.roadside import RoadsideReport, report_number


@cache
def _lane_number(lane: str) -> int:
    return int(lane.rpartition("_")[2])


class Locator:
    """Finds where cars are along the road, and keeps what the roadside has last told each."""

    def __init__(
        self,
        traffic: Traffic,
        corridor: Corridor,
        sections: Sequence[Sequence[float]],
        roadside: Roadside,
        wanted: Collection[str],
        senses_all_inputs: bool,
    ) -> None:
        """`sections` are those of `Corridor.sections`, and `wanted` the inputs of this kind that the laws take."""
        self.wanted = wanted
        self._traffic, self._corridor, self._sections, self._roadside = traffic, corridor, sections, roadside
        self._require_road(wanted)
        self._makes_reports = bool(sections) and (senses_all_inputs or any(x in ROADSIDE_INPUTS for x in wanted))
        self._start_of_lane = cache(lambda lane: corridor.offsets.get(edge_of(lane), math.nan))
        self._report_number = math.nan
        self._told = np.zeros((0, 2))
        """The speed and the flow ahead that each car was last told, by its number."""

    def _require_road(self, inputs: Collection[str]) -> None:
        if not self._sections and (asked := [name for name in inputs if name in ROADSIDE_INPUTS]):
            raise InputError(f"{asked[0]} needs to know the road. List its edges in order, in measure.edges.")

    def _lanes(self, index: Integers) -> list[str]:
        return self._traffic.lanes_of([*map(self._traffic.names.__getitem__, index.tolist())])

    def _along_road(self, index: Integers, lanes: Sequence[str]) -> Floats:
        """Return the cars' positions in m, within one lap of a ring. A car that is off the corridor has NaN."""
        starts = np.fromiter(map(self._start_of_lane, lanes), float, len(lanes))
        return starts + self._traffic.vehicles.read("LanePosition", index)

    def _positions(self, index: Integers, lanes: Sequence[str]) -> Floats:
        """Return the cars' positions in m, as their trajectories have them."""
        if not self._corridor.offsets:
            return self._traffic.vehicles.read("Distance", index)
        along_road = self._along_road(index, lanes)
        if not (lap := self._corridor.lap):
            return along_road
        driven = self._traffic.vehicles.read("Distance", index)
        return along_road + lap * np.ceil((driven - along_road) / lap - 1e-9)

    def update(self, time: float) -> None:
        """Tell all cars of the traffic ahead if a report is due, and new cars of the latest. Call it once per step."""
        if not self._makes_reports:
            return
        traffic, number = self._traffic, float(report_number(time, self._roadside.period))
        is_due = number != self._report_number
        names = traffic.names if is_due else traffic.entered
        if not (is_due or names):
            return
        index = np.fromiter(map(traffic.index.__getitem__, names), np.int64, len(names))
        positions = self._along_road(index, lanes := self._lanes(index))
        if is_due:
            counts = ~np.isnan(positions) & np.array([lane not in self._corridor.ramp_lanes for lane in lanes], bool)
            speeds = traffic.motion[SPEED, index[counts]]
            self._report = RoadsideReport(positions[counts], speeds, self._sections, self._corridor.lap)
            self._report_number = number
        if (missing := traffic.numbers.max(initial=0) + 1 - len(self._told)) > 0:
            self._told = np.pad(self._told, ((0, missing + 64), (0, 0)))
        self._told[traffic.numbers[index]] = np.column_stack(self._report.ahead_of(positions, self._roadside.range))

    def sense(self, cars: CarRecords, rows: Integers, index: Integers, inputs: Collection[str]) -> None:
        """Give those of `inputs` that are of this kind to the cars in these rows, which have this index."""
        self._require_road(inputs)
        lanes = self._lanes(index) if "position" in inputs or "lane" in inputs else []
        if "position" in inputs:
            cars["position"][rows] = self._positions(index, lanes)
        if "lane" in inputs:
            cars["lane"][rows] = list(map(_lane_number, lanes))
        if any(name in ROADSIDE_INPUTS for name in inputs):
            speeds, flows = self._told[self._traffic.numbers[index]].T
            cars["speed_ahead"][rows] = np.where(np.isnan(speeds), cars["set_speed"][rows], speeds)
            cars["flow_ahead"][rows] = flows
