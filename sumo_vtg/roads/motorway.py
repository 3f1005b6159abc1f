"""A motorway with any lanes, speed limits and ramps."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import model_validator

from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.measures.breakdown_terms import DISCHARGE_UNTIL, RUN_INTERVAL, TIME_BEFORE, UPSTREAM
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.roads.base import ROAD_REPORT
from sumo_vtg.roads.demand import Flow, Stream, check_demand, end_of_counts, warnings_about_counts
from sumo_vtg.roads.drivers import Drivers, Trucks
from sumo_vtg.roads.humans import Humans
from sumo_vtg.roads.layout import RoadLayout
from sumo_vtg.roads.merge import Demand, LaneChanging
from sumo_vtg.roads.motorway_network import MotorwayNetwork
from sumo_vtg.roads.motorway_road import MotorwayRoad, OnRamp
from sumo_vtg.roads.road import Road
from sumo_vtg.roads.stations import Stations
from sumo_vtg.settings.base import NonNegative, Positive
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import UnusedSettings
from sumo_vtg.settings.scenario import ReportContents
from sumo_vtg.sumo.xml import element

if TYPE_CHECKING:
    from sumo_vtg.measures.breakdowns import Breakdown
    from sumo_vtg.plugin.plugin import Plugin

_TO_DETECTOR = 200.0  # m from the last ramp or change
_MAINLINE_PER_LANE, _RAMP_PER_LANE = 5000.0, 600.0  # veh/h
_CAPACITY = ("pre_breakdown_veh_h", "discharge_veh_h", "drop_pct")
_RAMP_SHARE = 0.15  # of a rising demand


class MotorwayDemand(Demand):
    """The demand, which can also rise until the road breaks down."""

    rising: bool = False
    rising_from: Positive = 1500.0  # veh/h for each of road.lanes, the ramp's share included
    rising_by: Positive = 13.0  # veh/h for each lane, in each minute


class MotorwayLaneChanging(LaneChanging):
    """How all cars change lanes. The defaults were calibrated together with the humans."""

    assertive: Positive = 2.4
    overtake_right: bool = True
    """Under SUMO's ban, cars brake to 60 km/h so that they may pass, and three lanes then jam far below capacity."""

    def type_attributes(self) -> dict[str, float]:
        return {"lcAssertive": self.assertive, "lcOvertakeRight": int(self.overtake_right)}


class Motorway(Road):
    """A motorway that its settings describe. By default it has two lanes and an on-ramp, and is saturated:

    road1 ══════════╦═ road2 ═╦══════════ road3
          on1 ──────┴─────────┘
    """

    kind: Literal["motorway"] = "motorway"
    duration: Positive = 900.0
    warmup: NonNegative = 300.0
    humans: Humans = Humans(model="eidm")
    road: MotorwayRoad = MotorwayRoad()
    demand: MotorwayDemand = MotorwayDemand(
        mainline=2 * _MAINLINE_PER_LANE, ramp=2 * _RAMP_PER_LANE, depart_speed="last"
    )
    detectors: Stations = Stations()
    trucks: Trucks = Trucks()
    lane_changing: MotorwayLaneChanging = MotorwayLaneChanging()

    @model_validator(mode="after")
    def _check_motorway(self) -> Self:
        check_demand(self._flows(), self.duration)
        self.detectors.along(self.road)
        if not self.guard:
            raise InputError("guard = false would let cars run into the end of a lane. It is for rings.")
        return self

    def adjusted(self) -> Self:
        """Fit the default demands to the number of lanes, and the default duration to any counts."""
        flows = {key: flow for key, flow in self._default_demands().items() if f"demand.{key}" not in self.given}
        road = super().adjusted().model_copy(update={"demand": self.demand.model_copy(update=flows)})
        end = end_of_counts(road._flows())
        if not end or "duration" in self.given or self.demand.rising:
            return road
        return road.model_copy(update={"duration": end})

    def _default_demands(self) -> dict[str, Flow]:
        demand, lanes = self.demand, self.road.lanes
        if not demand.rising:
            return {"mainline": lanes * _MAINLINE_PER_LANE, "ramp": lanes * _RAMP_PER_LANE}
        first, last = (lanes * (demand.rising_from + demand.rising_by * time / 60) for time in (0, self.duration))
        ramp = _RAMP_SHARE if self.road.on_ramps else 0.0
        return {
            key: [[0.0, round(share * first, 6)], [self.duration, round(share * last, 6)]]
            for key, share in (("mainline", 1 - ramp), ("ramp", ramp))
        }

    def _flows(self) -> list[Flow]:
        return [self.demand.mainline, *map(self._flow_of, self.road.on_ramps)]

    def _flow_of(self, ramp: OnRamp) -> Flow:
        return self.demand.ramp if ramp.flow is None else ramp.flow

    @property
    def detector(self) -> float:
        """The position in m at which outflow is counted."""
        return min(self.road.last_feature + _TO_DETECTOR, self.road.length - 10)

    @property
    def bottleneck_span(self) -> tuple[float, float] | None:
        return self.road.bottleneck if self.road.narrowings() else None

    def lay_out(self, drivers: Drivers) -> RoadLayout:
        road, demand, network = self.road, self.demand, MotorwayNetwork(self.road)
        mainline = Stream(
            "main", demand.mainline, road.lanes, demand.depart_speed, has_reserved_lane=road.reserved_lane
        )
        entrances = {None: mainline} | {
            name: Stream(name, self._flow_of(ramp), depart_speed="max") for name, ramp in network.on_ramps.items()
        }
        routes, streams, spans = [], [], {}
        for on_ramp, stream in entrances.items():
            exits = {f"{stream.route}-{name}": name for name in network.exits_after(on_ramp)}
            for route, off_ramp in {stream.route: None, **exits}.items():
                routes.append(element("route", {"id": route, "edges": network.route(on_ramp, off_ramp)}))
                spans[route] = network.span(on_ramp, off_ramp)
            streams.append(stream._replace(exits=tuple((x, network.off_ramps[exits[x]].share) for x in exits)))
        corridor = Corridor(
            network.offsets(),
            detector=self.detector,
            ramp_lanes=network.ramp_lanes(),
            stations=self.detectors.along(road),
            route_spans=spans,
        )
        vehicles = drivers.arrivals(streams, demand.trucks, self.trucks)
        return RoadLayout(network.plan(), routes + vehicles, corridor, vtype=self.lane_changing.type_attributes())

    def _first_breakdown(self, plugin: "Plugin") -> "Breakdown | None":
        return next((each for each in plugin.detectors().breakdowns(self.warmup) if each.station == UPSTREAM), None)

    def is_over(self, plugin: "Plugin", steps: int) -> bool:
        """Under a rising demand, check once a minute whether the discharge has been measured."""
        if not self.demand.rising or steps % round(RUN_INTERVAL / self.step):
            return False
        first = self._first_breakdown(plugin)
        return first is not None and plugin.cycle.counts.elapsed > first.time + DISCHARGE_UNTIL - 1e-6

    def extra_measures(self, plugin: "Plugin") -> dict[str, Any]:
        if not self.demand.rising:
            return {}
        first = self._first_breakdown(plugin)
        if first is None:
            message = "The road did not break down, so it has no capacity to report. Raise `duration`."
            warnings.warn(message, ResultWarning, 2)
        elif first.time < self.warmup + TIME_BEFORE:
            message = "The road broke down within 15 minutes of the warm-up, so there is no flow before. "
            warnings.warn(message + "Lower demand.rising_from.", ResultWarning, 2)
        return {"breakdown_s": first and first.time} | {key: getattr(first, key, None) for key in _CAPACITY}

    def view(self) -> tuple[float, float, float, float]:
        return self.road.last_feature - 380, -60, self.road.last_feature + 120, 40

    def report_contents(self) -> ReportContents:
        usual = replace(
            ROAD_REPORT,
            sweep={
                **ROAD_REPORT.sweep,
                **({"streams": ["mainline_veh_h", "ramp_veh_h"]} if self.road.on_ramps else {}),
            },
            ramp_lanes=MotorwayNetwork(self.road).ramp_lanes(),
            flow_at={"Where outflow is counted.": self.detector},
        )
        if not self.demand.rising:
            return usual
        also_tabled = ["breakdown_s", "collisions", "override_share"]
        return replace(usual, sweep={"capacity": _CAPACITY}, also_tabled=also_tabled, main=(), ranked="discharge_veh_h")

    def setting_warnings(self, laws: Sequence[LawChoice], penetrations: Sequence[float]) -> Iterator[str]:
        yield from super().setting_warnings(laws, penetrations)
        yield from warnings_about_counts(self._flows(), self.duration)

    def unused_settings(self, law: LawChoice, penetration: float) -> Iterator[UnusedSettings]:
        yield from super().unused_settings(law, penetration)
        if not self.demand.trucks:
            yield ["trucks"], "there are none. Set demand.trucks"
        if not self.demand.rising:
            yield ["demand.rising_from", "demand.rising_by"], "the demand does not rise. Set demand.rising = true"
        elif {"demand.mainline", "demand.ramp"} <= self.given:
            yield ["demand.rising_from", "demand.rising_by"], "demand.mainline and demand.ramp are set in their place"
        if all(ramp.flow is not None for ramp in self.road.on_ramps):
            yield ["demand.ramp"], "it is the flow of each on-ramp that has none of its own, and there is no such ramp"
