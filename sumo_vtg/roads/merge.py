"""The paper's motorway with an on-ramp."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sumo_vtg.errors import InputError
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.roads.base import ROAD_REPORT
from sumo_vtg.roads.demand import Flow, Stream, check_demand, has_cars, warnings_about_counts
from sumo_vtg.roads.drivers import Drivers, Trucks
from sumo_vtg.roads.layout import RoadLayout
from sumo_vtg.roads.networks import LANE_WIDTH, NetworkPlan
from sumo_vtg.roads.road import Road
from sumo_vtg.settings.base import NonNegative, Number, Positive, SettingsTable, as_share
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import UnusedSettings
from sumo_vtg.settings.scenario import ReportContents
from sumo_vtg.settings.schema import Lanes
from sumo_vtg.sumo.xml import element

_RAMP_LANES = frozenset({"ramp_0", "merging_0"})


class MergeRoad(SettingsTable):
    length: Annotated[Number, Field(gt=0, le=1e6)] = 1000.0
    speed: Positive = 30.0
    lanes: Lanes = 1
    merge_at: Annotated[Number, Field(ge=20)] = 600.0
    acceleration_lane: Annotated[Number, Field(ge=20)] = 150.0
    ramp_length: Annotated[Number, Field(ge=20)] = 200.0


class Demand(SettingsTable):
    mainline: Flow = 2000.0
    ramp: Flow = 100.0
    trucks: Annotated[float, BeforeValidator(lambda share: as_share(share, "demand.trucks"))] = 0.0
    depart_speed: Literal["avg", "desired", "max", "last"] = "avg"


class LaneChanging(SettingsTable):
    assertive: Positive = 1.5


class Merge(Road):
    """A motorway that a ramp joins through an acceleration lane. These are its edges:

    upstream ──────────┬─ merging ─┬────────── downstream
           ramp ───────┴───────────┘
    """

    kind: Literal["merge"] = "merge"
    warmup: NonNegative = 60.0
    road: MergeRoad = MergeRoad()
    demand: Demand = Demand()
    trucks: Trucks = Trucks()
    lane_changing: LaneChanging = LaneChanging()

    lets_watchers_reuse_ids: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_merge(self) -> Self:
        taper = self.road.merge_at + self.road.acceleration_lane
        if self.road.length < taper + 20:
            raise InputError(
                f"road.length must reach 20 m past the acceleration lane, which ends at {taper:g} m "
                "(road.merge_at + road.acceleration_lane)."
            )
        check_demand([self.demand.mainline, self.demand.ramp], self.duration)
        if not self.guard:
            raise InputError("guard = false would let cars run into the end of the ramp. It is for rings.")
        return self

    @property
    def bottleneck_span(self) -> tuple[float, float]:
        return self.road.merge_at, self.road.merge_at + self.road.acceleration_lane

    def lay_out(self, drivers: Drivers) -> RoadLayout:
        road, demand = self.road, self.demand
        routes = [
            element("route", {"id": stream, "edges": f"{first} merging downstream"})
            for stream, first in (("main", "upstream"), ("ramp", "ramp"))
        ]
        streams = [
            Stream("main", demand.mainline, road.lanes, demand.depart_speed),
            Stream("ramp", demand.ramp, depart_speed="max"),
        ]
        offsets = {"upstream": 0.0, "merging": road.merge_at, "downstream": road.merge_at + road.acceleration_lane}
        return RoadLayout(
            _plan(road),
            routes + drivers.arrivals(streams, demand.trucks, self.trucks),
            Corridor(offsets | {"ramp": road.merge_at - road.ramp_length}, ramp_lanes=_RAMP_LANES),
            merging_lanes=None if road.lanes > 1 else ("merging_0",),
            vtype={"lcAssertive": self.lane_changing.assertive},
        )

    def view(self) -> tuple[float, float, float, float]:
        middle = self.road.merge_at + self.road.acceleration_lane / 3
        return middle - 220, -60, middle + 180, 40

    def report_contents(self) -> ReportContents:
        road = self.road
        return replace(
            ROAD_REPORT,
            ramp_lanes=_RAMP_LANES,
            flow_at={"After the merge.": (road.merge_at + road.acceleration_lane + road.length) / 2},
        )

    def setting_warnings(self, laws: Sequence[LawChoice], penetrations: Sequence[float]) -> Iterator[str]:
        yield from super().setting_warnings(laws, penetrations)
        yield from warnings_about_counts([self.demand.mainline, self.demand.ramp], self.duration)

    def unused_settings(self, law: LawChoice, penetration: float) -> Iterator[UnusedSettings]:
        yield from super().unused_settings(law, penetration)
        if not self.demand.trucks:
            yield ["trucks"], "there are none. Set demand.trucks"
        if not has_cars(self.demand.ramp):
            yield ["road.ramp_length"], "no car takes the ramp. Set demand.ramp"


def _plan(road: MergeRoad) -> NetworkPlan:
    taper, side = road.merge_at + road.acceleration_lane, -LANE_WIDTH * road.lanes
    ramp_start = road.merge_at - road.ramp_length
    places = {"start": (0.0, 0.0), "merge": (road.merge_at, 0.0), "taper": (taper, 0.0), "end": (road.length, 0.0)}
    places["ramp"] = (ramp_start, side - road.ramp_length / 8)
    nodes = [element("node", {"id": name, "x": x, "y": y}) for name, (x, y) in places.items()]

    def edge(name: str, start: str, end: str, lanes: int, length: float, *children: str, **more: str) -> str:
        sizes = {"numLanes": lanes, "speed": road.speed, "length": length}
        return element("edge", {"id": name, "from": start, "to": end, **sizes, **more}, children)

    bend = [places["ramp"], (road.merge_at - road.ramp_length / 5, side - 1), (road.merge_at, side)]
    closed_to_mainline = element("lane", {"index": 1, "changeRight": "emergency"})
    edges = [
        edge("upstream", "start", "merge", road.lanes, road.merge_at),
        edge("merging", "merge", "taper", road.lanes + 1, road.acceleration_lane, closed_to_mainline),
        edge("downstream", "taper", "end", road.lanes, road.length - taper),
        edge("ramp", "ramp", "merge", 1, road.ramp_length, shape=" ".join(f"{x:g},{y:g}" for x, y in bend)),
    ]
    links = [("ramp", 0, "merging", 0)]
    for lane in range(road.lanes):
        links += [("upstream", lane, "merging", lane + 1), ("merging", lane + 1, "downstream", lane)]
    keys = ("from", "fromLane", "to", "toLane")
    connections = [element("connection", dict(zip(keys, link, strict=True))) for link in links]
    return NetworkPlan.of(nodes, edges, connections)
