"""Who sits in each car of a built-in road, as SUMO's vehicle types and vehicles."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from sumo_vtg.common.draws import draw
from sumo_vtg.laws import IDM
from sumo_vtg.roads.demand import Stream, poisson
from sumo_vtg.settings.base import NonNegative, Number, Positive, SettingsTable
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.choice import LawChoice, driven_cars
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import CAR_LENGTH
from sumo_vtg.sumo.xml import element

if TYPE_CHECKING:
    from sumo_vtg.roads.built_in import BuiltInRoad

TRUCK = "truck"


class Trucks(SettingsTable):
    length: Positive = 12.0
    desired_speed: Positive = 25.0
    time_gap: Positive = 1.7
    accel: Positive = 0.8


class Humans(SettingsTable):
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

    def __init__(self, scenario: "BuiltInRoad", request: RunRequest) -> None:
        self.law, self.penetration, self.seed = request.law, request.penetration, request.own_seed
        self._scenario, self._trucks = scenario, Trucks()
        self.later_types: dict[str, str] = {}
        self._has_trucks = False
        self.humans = self._named("human", scenario.human_cars())
        self.acc = self._named("acc", [(law, car) for law in self.law.members for car in driven_cars(law, scenario)])

    @staticmethod
    def _named(stem: str, cars: list[Any]) -> dict[str, Any]:
        return {stem if len(cars) == 1 else f"{stem}.{i + 1}": car for i, car in enumerate(cars)}

    def types(self, attributes: Mapping[str, Any]) -> list[str]:
        body = {"length": CAR_LENGTH, "speedDev": 0, "sigma": 0, **attributes}
        humans = [self._human_type(name, self._scenario.human_law(car), body) for name, car in self.humans.items()]
        if self._has_trucks:
            idm = IDM(**self._trucks.model_dump(exclude={"length"}))
            humans.append(self._human_type(TRUCK, idm, body | {"vClass": "truck", "length": self._trucks.length}))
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
        safety = self._scenario.safety
        time_gap, standstill = getattr(law, "time_gap", 1.0), getattr(law, "standstill", 2.0)
        model = {
            "carFollowModel": "Krauss",
            "tau": max(time_gap if isinstance(time_gap, int | float) else 1.0, self._scenario.step),
            "minGap": min(standstill if isinstance(standstill, int | float) else 2.0, 2.0),
            "accel": limits.accel,
            "decel": max(limits.decel, limits.emergency_decel),
            "apparentDecel": IDM.decel,  # or humans would hang further back behind ACC cars
            "emergencyDecel": max(limits.decel, limits.emergency_decel, safety.decel * safety.filter, 9.0),
            "maxSpeed": getattr(law, "desired_speed") if getattr(law, "car_model", None) == "idm" else 100,  # noqa: B009
        }
        return element("vType", {"id": name, **body, **model, "color": "0.1,0.4,0.9"})

    def vehicle(self, name: str, law: LawChoice | None, turn: int, **attributes: Any) -> str:
        """`law` is None for a human. `turn` picks among the listed cars."""
        types = [key for key, (each, _) in self.acc.items() if each.label == law.label] if law else list(self.humans)
        if law and self._scenario.takeover and attributes["depart"] < self._scenario.takeover:
            self.later_types[name], types = types[turn % len(types)], list(self.humans)
        spread = NormalDist().inv_cdf(0.025 + 0.95 * draw(self.seed, name, "speed"))
        factor = round(1 + self._scenario.humans.speed_spread * spread, 4)
        return element("vehicle", {"id": name, "type": types[turn % len(types)], "speedFactor": factor} | attributes)

    def arrivals(self, streams: Sequence[Stream], truck_share: float = 0.0, trucks: Trucks | None = None) -> list[str]:
        """The streams' vehicles, in order of time. The penetration is of those that are no trucks."""
        seed, duration, vehicles = self.seed, self._scenario.duration, []
        self._has_trucks, self._trucks = bool(truck_share), trucks or self._trucks
        for time, name, stream in sorted((*car, each) for each in streams for car in poisson(each, duration, seed)):
            is_truck = bool(truck_share) and draw(seed, name, "truck") < truck_share
            is_chosen = self.penetration == 1 or draw(seed, name) < self.penetration
            law = self.law.pick(seed, name) if is_chosen and not is_truck else None
            start = {"route": stream.route, "depart": time, "departSpeed": stream.depart_speed}
            start |= {
                "departLane": int(draw(seed, name, "lane") * stream.lanes) if stream.lanes > 1 else 0,
                **({"type": TRUCK} if is_truck else {}),
            }
            turn = int(draw(seed, name, "car") * 2**30) if len(self.humans) + len(self.acc) > 2 else 0
            vehicles.append(self.vehicle(name, law, turn, **start))
        return vehicles
