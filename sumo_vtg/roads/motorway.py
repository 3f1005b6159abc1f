"""A motorway with any lanes, speed limits and ramps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

from pydantic import model_validator

from sumo_vtg.errors import InputError
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.roads.base import ROAD_REPORT
from sumo_vtg.roads.demand import Flow, Stream, check_demand
from sumo_vtg.roads.drivers import Drivers, Trucks
from sumo_vtg.roads.layout import RoadLayout
from sumo_vtg.roads.merge import Demand, LaneChanging
from sumo_vtg.roads.motorway_network import MotorwayNetwork
from sumo_vtg.roads.motorway_road import MotorwayRoad, OnRamp
from sumo_vtg.roads.road import Road
from sumo_vtg.settings.base import NonNegative, Positive
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import UnusedSettings
from sumo_vtg.settings.scenario import ReportContents
from sumo_vtg.sumo.xml import element

_TO_DETECTOR = 200.0  # m from the last ramp or change
_MAINLINE_PER_LANE, _RAMP_PER_LANE = 5000.0, 600.0  # veh/h


class Motorway(Road):
    """A motorway that its settings describe. By default it has two lanes and an on-ramp, and is saturated:

    road1 ══════════╦═ road2 ═╦══════════ road3
          on1 ──────┴─────────┘
    """

    kind: Literal["motorway"] = "motorway"
    duration: Positive = 900.0
    warmup: NonNegative = 300.0
    road: MotorwayRoad = MotorwayRoad()
    demand: Demand = Demand(mainline=2 * _MAINLINE_PER_LANE, ramp=2 * _RAMP_PER_LANE, depart_speed="last")
    trucks: Trucks = Trucks()
    lane_changing: LaneChanging = LaneChanging()

    @model_validator(mode="after")
    def _check_motorway(self) -> Self:
        check_demand([self.demand.mainline, *map(self._flow_of, self.road.on_ramps)], self.duration)
        if not self.guard:
            raise InputError("guard = false would let cars run into the end of a lane. It is for rings.")
        return self

    def adjusted(self) -> Self:
        """Let each default demand grow with the number of lanes, unless the user has set that demand."""
        per_lane = {"mainline": _MAINLINE_PER_LANE, "ramp": _RAMP_PER_LANE}
        flows = {key: self.road.lanes * x for key, x in per_lane.items() if f"demand.{key}" not in self.given}
        return super().adjusted().model_copy(update={"demand": self.demand.model_copy(update=flows)})

    def _flow_of(self, ramp: OnRamp) -> Flow:
        return self.demand.ramp if ramp.flow is None else ramp.flow

    @property
    def detector(self) -> float:
        """The position in m at which outflow is counted."""
        return min(self.road.last_feature + _TO_DETECTOR, self.road.length - 10)

    def lay_out(self, drivers: Drivers) -> RoadLayout:
        road, demand, network = self.road, self.demand, MotorwayNetwork(self.road)
        mainline = Stream(
            "main", demand.mainline, road.lanes, demand.depart_speed, has_reserved_lane=road.reserved_lane
        )
        entrances = {None: mainline} | {
            name: Stream(name, self._flow_of(ramp), depart_speed="max") for name, ramp in network.on_ramps.items()
        }
        routes, streams = [], []
        for on_ramp, stream in entrances.items():
            exits = {f"{stream.route}-{name}": name for name in network.exits_after(on_ramp)}
            for route, off_ramp in {stream.route: None, **exits}.items():
                routes.append(element("route", {"id": route, "edges": network.route(on_ramp, off_ramp)}))
            streams.append(stream._replace(exits=tuple((x, network.off_ramps[exits[x]].share) for x in exits)))
        corridor = Corridor(
            network.offsets(),
            detector=self.detector,
            ramp_lanes=network.ramp_lanes(),
            leaving_routes=frozenset(route for stream in streams for route, _ in stream.exits),
        )
        vehicles = drivers.arrivals(streams, demand.trucks, self.trucks)
        return RoadLayout(
            network.plan(), routes + vehicles, corridor, vtype={"lcAssertive": self.lane_changing.assertive}
        )

    def view(self) -> tuple[float, float, float, float]:
        return self.road.last_feature - 380, -60, self.road.last_feature + 120, 40

    def report_contents(self) -> ReportContents:
        return replace(
            ROAD_REPORT,
            sweep={
                **ROAD_REPORT.sweep,
                **({"streams": ["mainline_veh_h", "ramp_veh_h"]} if self.road.on_ramps else {}),
            },
            ramp_lanes=MotorwayNetwork(self.road).ramp_lanes(),
            flow_at={"Where outflow is counted.": self.detector},
        )

    def unused_settings(self, law: LawChoice, penetration: float) -> Iterator[UnusedSettings]:
        yield from super().unused_settings(law, penetration)
        if not self.demand.trucks:
            yield ["trucks"], "there are none. Set demand.trucks"
        if all(ramp.flow is not None for ramp in self.road.on_ramps):
            yield ["demand.ramp"], "it is the flow of each on-ramp that has none of its own, and there is no such ramp"
