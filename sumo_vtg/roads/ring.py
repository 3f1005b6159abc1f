"""A ring road, on which scripted braking disturbs the cars."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from operator import sub
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sumo_vtg.common.draws import draw
from sumo_vtg.errors import InputError
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.roads.base import ROAD_REPORT
from sumo_vtg.roads.drivers import Drivers
from sumo_vtg.roads.humans import Humans, human_cars
from sumo_vtg.roads.layout import RoadLayout
from sumo_vtg.roads.networks import NetworkPlan
from sumo_vtg.roads.road import NO_HUMANS, Road
from sumo_vtg.settings.base import NonNegative, Number, Positive, PositiveSpeed, SettingsTable
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import UnusedSettings
from sumo_vtg.settings.scenario import ReportContents
from sumo_vtg.settings.schema import CAR_LENGTH, Lanes
from sumo_vtg.sumo.link import Connection, Link
from sumo_vtg.sumo.xml import element

if TYPE_CHECKING:
    from sumo_vtg.plugin.plugin import Plugin


class RingRoad(SettingsTable):
    length: Annotated[Number, Field(gt=0, le=1e6)] = 274.0
    human_extra: Annotated[Number, Field(ge=0, le=1e4)] = 7.4  # m; each human makes the ring this much longer
    speed: PositiveSpeed = 33.0
    lanes: Lanes = 1


class RingStart(SettingsTable):
    cars: Annotated[int, Field(ge=2, le=20_000)] = 10
    speed: NonNegative = 20.0
    speed_error: NonNegative = 0.0


class Event(SettingsTable):
    """From `start` to `end`, a car brakes at `decel` down to `speed`, and goes no faster."""

    car: Annotated[int, Field(ge=1)] = 1
    start: NonNegative
    end: NonNegative
    decel: Positive
    speed: NonNegative = 0.0


class Ring(Road):
    kind: Literal["ring"] = "ring"
    road: RingRoad = RingRoad()
    start: RingStart = RingStart()
    events: list[Event] = []
    humans: Humans = Humans(speed_spread=0, awareness=1)

    lets_watchers_reuse_ids: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_ring(self) -> Self:
        if self.road.length * self.road.lanes / self.start.cars < CAR_LENGTH + 2:
            raise InputError(f"{self.start.cars} cars do not fit on road.length = {self.road.length:g} m.")
        if self.start.speed + self.start.speed_error > self.road.speed:
            raise InputError(f"start.speed is above road.speed = {self.road.speed:g} m/s.")
        for event in self.events:
            if event.car > self.start.cars or event.end <= event.start:
                raise InputError(f"An event needs a car from 1 to {self.start.cars}, and an end after its start.")
        return self

    def _acc_count(self, penetration: float) -> int:
        return math.floor(penetration * self.start.cars + 0.5)

    def driven_share(self, law: LawChoice, penetration: float) -> float:
        return self._acc_count(penetration) / self.start.cars

    @property
    def car_names(self) -> list[str]:
        """The cars from front to back."""
        return [f"car{number + 1}" for number in range(self.start.cars)]

    def acc_cars(self, seed: int, penetration: float) -> list[str]:
        """Return the names of the cars that the law drives."""
        return sorted(self.car_names, key=lambda name: draw(seed, name))[: self._acc_count(penetration)]

    def start_speed(self, seed: int, name: str) -> float:
        """Return the speed at which a car starts, in m/s."""
        return max(self.start.speed + self.start.speed_error * (2 * draw(seed, name, "start") - 1), 0.0)

    def start_positions(self, extra: Sequence[float]) -> list[float]:
        """Return where each car's front starts, in m. `extra` has what each car adds to the ring's length."""
        spacings = (self.road.length / self.start.cars + length for length in extra)
        return list(accumulate(spacings, sub, initial=self.road.length + sum(extra) + CAR_LENGTH + 0.5))[1:]

    def lay_out(self, drivers: Drivers) -> RoadLayout:
        road, seed, names = self.road, drivers.seed, self.car_names
        laws = drivers.law.deal(self.acc_cars(seed, drivers.penetration))
        extra = [0 if name in laws and not laws[name].is_human else road.human_extra / road.lanes for name in names]
        lap = road.length + sum(extra)
        edges = _edges(lap)
        laps = math.ceil(2 * road.speed * self.duration / lap) + 2
        routes = [
            element("route", {"id": edge, "edges": " ".join(edges[i:] + edges[:i]), "repeat": laps})
            for i, edge in enumerate(edges)
        ]
        for turn, (name, position) in enumerate(zip(names, self.start_positions(extra), strict=True)):
            edge_number, along = divmod(position % lap, lap / len(edges))
            speed = self.start_speed(seed, name)
            where = {"route": edges[int(edge_number)], "departPos": along, "departLane": turn % road.lanes}
            routes.append(
                drivers.vehicle(
                    name, laws.get(name), turn, depart=0, departSpeed=speed, insertionChecks="none", **where
                )
            )
        corridor = Corridor({edge: i * lap / len(edges) for i, edge in enumerate(edges)}, frozenset(edges[-1:]), lap)
        return RoadLayout(
            _plan(road.model_copy(update={"length": lap})), routes, corridor, None if road.lanes > 1 else ()
        )

    def is_closed_lane(self) -> bool:
        return self.road.lanes == 1

    def script(self, connection: Connection, plugin: "Plugin") -> Callable[[], None] | None:
        return _Script(Link(connection), plugin, self).play if self.events else None

    def left_out_of_files(self) -> list[str]:
        return [*(["the braking events"] if self.events else []), *super().left_out_of_files()]

    def report_contents(self) -> ReportContents:
        return replace(ROAD_REPORT, traffic="ring", main=["outflow_veh_h", "speed_std_m_s", "min_ttc_s", "fuel_g_km"])

    def unused_settings(self, law: LawChoice, penetration: float) -> Iterator[UnusedSettings]:
        yield from super().unused_settings(law, penetration)
        if penetration == 1 and not any(member.is_human for member in law.members):
            yield ["road.human_extra"], NO_HUMANS
        if self.road.lanes == 1:
            yield ["plugin.cooperate", "plugin.adapt_tau"], "nobody changes lanes on this ring. Set road.lanes"

    def setting_warnings(self, laws: Sequence[LawChoice], penetrations: Sequence[float]) -> Iterator[str]:
        yield from super().setting_warnings(laws, penetrations)
        road, given = self.road, self.given
        by_idm = self.start.cars - (
            0 if any(member.is_human for law in laws for member in law.members) else self._acc_count(min(penetrations))
        )
        if "road.length" in given and "road.human_extra" not in given and by_idm and road.human_extra:
            yield (
                f"road.length = {road.length:g} is for ACC cars only. With {by_idm} IDM drivers the ring is "
                f"{road.length + by_idm * road.human_extra / road.lanes:.0f} m long. For exactly {road.length:g} m, "
                "set road.human_extra = 0."
            )
        hardest = min(self.humans.law(car).decel for car in human_cars(self))
        if "events" in given and self._acc_count(min(penetrations)) < self.start.cars:
            for decel in {event.decel for event in self.events if event.decel > hardest}:
                yield f"events.decel = {decel:g}: a human brakes at {hardest:g} m/s² at most. Raise humans.decel."
        if "events" in given and any(event.start >= self.duration for event in self.events):
            yield f"Some of `events` start after the run's end at {self.duration:g} s. Raise `duration`."


def _edges(length: float) -> list[str]:
    """Return the names of a ring's edges. They are short, as SUMO's cost grows with the square of a lane's cars."""
    return [f"q{i + 1}" for i in range(min(max(round(length / 500), 4), 200))]


def _plan(road: RingRoad) -> NetworkPlan:
    names = _edges(road.length)
    count = len(names)

    def point(edges: float) -> tuple[float, float]:
        radius, angle = road.length / (2 * math.pi), edges * 2 * math.pi / count
        return round(radius * math.cos(angle), 2) + 0.0, round(radius * math.sin(angle), 2) + 0.0

    nodes = [element("node", {"id": f"n{i}", "x": point(i)[0], "y": point(i)[1], "radius": 0}) for i in range(count)]
    edges = [
        element(
            "edge",
            {
                "id": name,
                "from": f"n{i}",
                "to": f"n{(i + 1) % count}",
                "numLanes": road.lanes,
                "speed": road.speed,
                "length": road.length / count,
                "spreadType": "center",
                "shape": " ".join("{},{}".format(*point(i + k / 16)) for k in range(17)),
            },
        )
        for i, name in enumerate(names)
    ]
    return NetworkPlan.of(nodes, edges)


class _Script:
    """Plays a ring's events. They only cap a car's speed, so it still avoids its leader."""

    def __init__(self, link: Link, plugin: "Plugin", ring: Ring) -> None:
        self._link, self._plugin, self._ring = link, plugin, ring
        self._capped: set[str] = set()

    def play(self) -> None:
        link, step = self._link, self._ring.step
        now = link.call("simulation.getTime") + step / 2
        caps: dict[str, float] = {}
        for event in self._ring.events:
            if event.start <= now < event.end:
                name = f"car{event.car}"
                cap = max(link.call("vehicle.getSpeed", name) - event.decel * step, event.speed)
                caps[name] = min(cap, caps.get(name, cap))
        capped = {name for name, cap in caps.items() if not self._plugin.cap_speed(name, cap)}
        for name in capped | self._capped:
            link.call("vehicle.setSpeed", name, caps.get(name, -1.0))
        self._capped = capped
