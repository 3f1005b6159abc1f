"""What the roads share that this package builds itself: their drivers, and the files made from a layout."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from sumo_vtg.common.draws import draw
from sumo_vtg.errors import InputError
from sumo_vtg.laws import IDM, Centralized
from sumo_vtg.plugin.corridor import Corridor, KnownRoad
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.roads.networks import Plan, network
from sumo_vtg.settings.base import NonNegative, Number, Positive, Table
from sumo_vtg.settings.cars import PRESETS, Car
from sumo_vtg.settings.choice import LawChoice, driven_cars
from sumo_vtg.settings.scenario import Request
from sumo_vtg.settings.schema import CAR_LENGTH, Idle, Step
from sumo_vtg.sumo.bundle import Bundle
from sumo_vtg.sumo.xml import document, element

NO_HUMANS = "at penetration 1 there are no humans. Lower --penetration"
_VIEW = document(
    "viewsettings",
    [
        element(
            "scheme",
            {"name": "sumo-vtg"},
            [
                element("background", {"backgroundColor": "white"}),
                element("edges", {"showLinkDecals": 0, "showLinkRules": 0}),
                element("vehicles", {"vehicleQuality": 2, "vehicle_minSize": 0}),
            ],
        )
    ],
)


@dataclass(frozen=True)
class Layout:
    """A road with its cars."""

    plan: Plan
    routes: list[str]
    """The route file's elements: routes, and the vehicles that `Drivers` makes."""
    corridor: Corridor
    merging_lanes: tuple[str, ...] | None = None
    """The only lanes that cars change from; None if they may change anywhere."""
    vtype: Mapping[str, Any] = field(default_factory=dict)
    """Attributes for every vehicle type."""


class Stream(NamedTuple):
    """Poisson arrivals on the route of this name, each on one of the first `lanes` lanes."""

    route: str
    flow: float
    """In veh/h."""
    lanes: int = 1
    depart_speed: str = "max"


class Humans(Table):
    speed_spread: Annotated[Number, Field(ge=0, le=0.25)] = 0.1
    awareness: Annotated[Number, Field(ge=0.1, le=1)] = 0.9
    standstill: NonNegative | None = None
    time_gap: Positive | None = None
    desired_speed: Positive | None = None
    delta: Positive | None = None
    accel: Positive | None = None
    decel: Positive | None = None

    @property
    def idm_parameters(self) -> dict[str, float]:
        """Those that are set. They win over a human car's own."""
        return self.model_dump(exclude={"speed_spread", "awareness"}, exclude_none=True)


class Drivers:
    """Who sits in each car. One seed gives every law and rate the same people."""

    def __init__(self, scenario: "BuiltInRoad", request: Request) -> None:
        self.law, self.penetration, self.seed = request.law, request.penetration, request.own_seed
        self._scenario = scenario
        self.humans = self._named("human", scenario.human_cars())
        self.acc = self._named("acc", [(law, car) for law in self.law.members for car in driven_cars(law, scenario)])

    @staticmethod
    def _named(stem: str, cars: list[Any]) -> dict[str, Any]:
        return {stem if len(cars) == 1 else f"{stem}.{i + 1}": car for i, car in enumerate(cars)}

    def types(self, attributes: Mapping[str, Any]) -> list[str]:
        body = {"length": CAR_LENGTH, "speedDev": 0, "sigma": 0, **attributes}
        given = self._scenario.humans.idm_parameters
        humans = [self._human_type(name, IDM(**car.law_parameters | given), body) for name, car in self.humans.items()]
        return humans + [self._acc_type(name, law, car, body) for name, (law, car) in self.acc.items()]

    def _human_type(self, name: str, idm: IDM, body: dict[str, Any]) -> str:
        model = {"carFollowModel": "IDM", "minGap": idm.standstill, "tau": idm.time_gap, "delta": idm.delta}
        model |= {"maxSpeed": idm.desired_speed, "accel": idm.accel, "decel": idm.decel}
        # SUMO's IDM ignores sigma. Its driver state device does make drivers misjudge.
        awareness = self._scenario.humans.awareness
        device = {"has.driverstate.device": "true", "device.driverstate.initialAwareness": awareness}
        params = [element("param", {"key": key, "value": value}) for key, value in device.items() if awareness < 1]
        return element("vType", {"id": name, **body, **model, "color": "0.8,0.8,0.8"}, params)

    def _acc_type(self, name: str, choice: LawChoice, car: Car, body: dict[str, Any]) -> str:
        law, limits = choice.build(self._scenario, car), self._scenario.limits
        time_gap, standstill = getattr(law, "time_gap", 1.0), getattr(law, "standstill", 2.0)
        model = {
            "carFollowModel": "Krauss",
            "tau": max(time_gap if isinstance(time_gap, int | float) else 1.0, self._scenario.step),
            "minGap": min(standstill if isinstance(standstill, int | float) else 2.0, 2.0),
            "accel": limits.accel,
            "decel": max(limits.decel, limits.emergency_decel),
            "apparentDecel": IDM.decel,  # or humans would hang further back behind ACC cars
            "emergencyDecel": max(limits.decel, limits.emergency_decel, 9.0),
            "maxSpeed": getattr(law, "desired_speed") if getattr(law, "car_model", None) == "idm" else 100,  # noqa: B009
        }
        return element("vType", {"id": name, **body, **model, "color": "0.1,0.4,0.9"})

    def vehicle(self, name: str, law: LawChoice | None, turn: int, **attributes: Any) -> str:
        """`law` is None for a human. `turn` picks among the listed cars."""
        types = [key for key, (each, _) in self.acc.items() if each.label == law.label] if law else list(self.humans)
        spread = NormalDist().inv_cdf(0.025 + 0.95 * draw(self.seed, name, "speed"))
        factor = round(1 + self._scenario.humans.speed_spread * spread, 4)
        return element("vehicle", {"id": name, "type": types[turn % len(types)], "speedFactor": factor, **attributes})

    def arrivals(self, streams: Sequence[Stream]) -> list[str]:
        """The streams' vehicles, in order of time."""
        seed, duration = self.seed, self._scenario.duration
        return [
            self.vehicle(
                name,
                law=self.law.pick(seed, name) if draw(seed, name) < self.penetration else None,
                turn=int(draw(seed, name, "car") * 2**30),
                route=stream.route,
                depart=time,
                departLane=int(draw(seed, name, "lane") * stream.lanes),
                departSpeed=stream.depart_speed,
            )
            for time, name, stream in sorted(car for stream in streams for car in _poisson(stream, duration, seed))
        ]


def _poisson(stream: Stream, duration: float, seed: int) -> Iterator[tuple[float, str, Stream]]:
    time = 0.0
    for number in count(1) if stream.flow else ():
        time -= math.log(1 - draw(seed, stream.route, number, "arrival")) * 3600 / stream.flow
        if time >= duration:
            return
        yield round(time, 3), f"{stream.route}.{number}", stream


class _ByType(Selection):
    """On our own roads, the route file already says which cars are ACC."""

    def __init__(self, road: KnownRoad, penetration: float) -> None:
        super().__init__((), (), penetration, 0)
        self._cars = road.cars

    def chooses(self, vehicle: str, vtype: str, vclass: str) -> bool:
        return vtype in self._cars


class BuiltInRoad(SumoScenario):
    step: Step = 0.1
    duration: Positive = 600.0
    humans: Humans = Humans()

    makes_its_types: ClassVar[bool] = True

    def lay_out(self, drivers: Drivers) -> Layout:
        raise NotImplementedError

    def human_cars(self) -> list[Car]:
        return [car for car in self.cars if car.is_human] or [PRESETS["human"]]

    def is_closed_lane(self) -> bool:
        """Whether each car has the same leader throughout, and the last leads the first."""
        return False

    def build(self, request: Request) -> tuple[Bundle, KnownRoad]:
        if request.law.members[0].needs.form == "ring" and not (
            self.is_closed_lane() and request.penetration in (0, 1)
        ):
            raise InputError(Centralized.needs)
        drivers = Drivers(self, request)
        layout = self.lay_out(drivers)
        cars = document("routes", drivers.types(layout.vtype) + layout.routes)
        files = {"road.net.xml": network(self.kind, layout.plan), "cars.rou.xml": cars, "view.xml": _VIEW}
        options = {
            **{"net-file": "road.net.xml", "route-files": "cars.rou.xml", "gui-settings-file": "view.xml"},
            **{"collision.action": "warn", "collision.mingap-factor": "0", "xml-validation": "never"},
            "seed": str(request.own_seed),
        }
        return Bundle(files, options), KnownRoad(layout.corridor, drivers.acc, layout.merging_lanes)

    def selection(self, request: Request, road: KnownRoad | None) -> Selection:
        assert road
        return _ByType(road, request.penetration)

    def idle(self, law: LawChoice, penetration: float) -> Iterator[Idle]:
        yield from super().idle(law, penetration)
        for key in Humans.model_fields.keys() - {"speed_spread"}:
            if penetration == 0:
                yield (
                    [f"law.{key}"],
                    f"at penetration 0 no law drives. For the humans, set humans.{key}; or raise --penetration",
                )
            elif penetration == 1:
                yield [f"humans.{key}"], NO_HUMANS + f", or set law.{key}" * law.takes(key)
        if (
            penetration == 1
            and not any(member.is_human for member in law.members)
            and all(car.is_human for car in self.cars)
        ):
            yield ["cars"], NO_HUMANS
        if law.is_sumos and self.limits.decel != self.limits.emergency_decel:
            lower, higher = sorted(("decel", "emergency_decel"), key=self.limits.model_dump().__getitem__)
            yield [f"limits.{lower}"], f"{law.label} brakes by the larger of two limits. Set limits.{higher} too"
        if all(member.is_human for member in law.members) and not any(car.is_human for car in self.cars):
            yield ["cars"], "idm drives human cars only. Choose another --law, or list human cars"
