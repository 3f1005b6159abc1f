"""Who sits in each car of a built-in road, as SUMO's vehicle types and vehicles."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

from sumo_vtg.common.draws import draw
from sumo_vtg.errors import InputError
from sumo_vtg.laws import IDM
from sumo_vtg.roads.demand import Stream, arrival_times, check_demand, read_flow
from sumo_vtg.roads.humans import TOP_SPEED, Humans, human_cars, model_attributes
from sumo_vtg.settings.base import Positive, SettingsTable
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.choice import LawChoice, driven_cars
from sumo_vtg.settings.run_settings import PluginSettings
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import CAR_LENGTH
from sumo_vtg.sumo.xml import element

TRUCK = "truck"
RESERVED_CLASS = "custom1"
"""SUMO's vehicle class of the ACC cars, on a road with a lane that is reserved for them."""


class Trucks(SettingsTable):
    """The trucks' length in m, and the parameters of their drivers' IDM."""

    length: Positive = 12.0
    desired_speed: Positive = 25.0
    time_gap: Positive = 1.7
    accel: Positive = 0.8


def _top_speed(law: Any) -> float:
    """Return the `maxSpeed` of a law's vehicle type, in m/s."""
    return law.desired_speed if getattr(law, "car_model", None) == "idm" else TOP_SPEED


class Drivers:
    """Makes a road's vehicles, and decides who drives each. One seed gives every law and rate the same people."""

    def __init__(self, settings: PluginSettings, humans: Humans, duration: float, request: RunRequest) -> None:
        self.law, self.penetration, self.seed = request.law, request.penetration, request.own_seed
        self._settings, self._humans, self._duration = settings, humans, duration
        self._trucks, self._has_trucks = Trucks(), False
        self._routes: set[str] = set()
        self._has_reserved_lane = False
        self._top_speeds: dict[str, float] = {}
        self.later_types: dict[str, str] = {}
        """For each car that a human drives until the takeover, the type that it gets then."""
        self.humans = self._named("human", human_cars(settings))
        """The humans' cars, by the name of their vehicle type. Drivers who differ have a number after that name."""
        self._kinds = {name: self._named(name, list(humans.type_attributes(x))) for name, x in self.humans.items()}
        self.human_types: dict[str, str] = {}
        """For each ACC car, the type that it has while a human drives it."""
        self.acc = self._named("acc", [(law, car) for law in self.law.members for car in driven_cars(law, settings)])
        """The law and the car of each controlled vehicle type."""

    @staticmethod
    def _named(stem: str, cars: list[Any]) -> dict[str, Any]:
        return {stem if len(cars) == 1 else f"{stem}.{i + 1}": car for i, car in enumerate(cars)}

    def types(self, attributes: Mapping[str, Any]) -> list[str]:
        """Return the `<vType>` elements of all vehicles made so far, each with these further attributes."""
        body = {"length": CAR_LENGTH, "speedDev": 0, "sigma": 0, **attributes}
        humans = [self._human_type(*kind, body) for kinds in self._kinds.values() for kind in kinds.items()]
        if self._has_trucks:
            idm = model_attributes("IDM", IDM(**self._trucks.model_dump(exclude={"length"})))
            humans.append(self._human_type(TRUCK, idm, body | {"vClass": "truck", "length": self._trucks.length}))
        return humans + [self._acc_type(name, law, car, body) for name, (law, car) in self.acc.items()]

    def _human_type(self, name: str, model: dict[str, Any], body: dict[str, Any]) -> str:
        # SUMO's IDM ignores sigma. Its driver state device does make drivers misjudge.
        awareness = self._humans.awareness
        device = {"has.driverstate.device": "true", "device.driverstate.initialAwareness": awareness}
        params = [element("param", {"key": key, "value": value}) for key, value in device.items() if awareness < 1]
        return element("vType", {"id": name, **body, "color": "0.8,0.8,0.8", **model}, params)

    def _acc_type(self, name: str, choice: LawChoice, car: Car, body: dict[str, Any]) -> str:
        law, limits = choice.build(self._settings, car), self._settings.limits
        safety = self._settings.safety
        time_gap, standstill = getattr(law, "time_gap", 1.0), getattr(law, "standstill", 2.0)
        model = {
            "carFollowModel": "Krauss",
            "tau": max(time_gap if isinstance(time_gap, int | float) else 1.0, self._settings.timing.step),
            "minGap": min(standstill if isinstance(standstill, int | float) and standstill >= 0 else 2.0, 2.0),
            "accel": limits.accel,
            "decel": max(limits.decel, limits.emergency_decel),
            "apparentDecel": IDM.decel,  # or humans would hang further back behind ACC cars
            "emergencyDecel": max(limits.decel, limits.emergency_decel, safety.decel if safety.filter else 0.0, 9.0),
            "maxSpeed": _top_speed(law),
        }
        if self._has_reserved_lane:
            model |= {"vClass": RESERVED_CLASS, "guiShape": "passenger"}
        return element("vType", {"id": name, **body, **model, "color": "0.1,0.4,0.9"})

    def vehicle(self, name: str, law: LawChoice | None, turn: int, **attributes: Any) -> str:
        """Return one `<vehicle>`. `law` is None for a human, and `turn` picks among the listed cars."""
        human_car = list(self.humans)[turn % len(self.humans)]
        kinds = list(self._kinds[human_car])
        vtype = human_type = kinds[int(draw(self.seed, name, "driver") * len(kinds)) if kinds[1:] else 0]
        if law:
            types = [key for key, (each, _) in self.acc.items() if each.label == law.label]
            self.human_types[name], vtype = human_type, types[turn % len(types)]
            if not self._is_acc_at_entry(law, attributes.get("depart", 0)):
                self.later_types[name], vtype = vtype, human_type
        self._check_start_speed(vtype if vtype in self.acc else human_car, attributes.get("departSpeed"))
        spread = NormalDist().inv_cdf(0.025 + 0.95 * draw(self.seed, name, "speed"))
        factor = round(1 + self._humans.speed_spread * spread, 4)
        return element("vehicle", {"id": name, "type": vtype, "speedFactor": factor} | attributes)

    def _is_acc_at_entry(self, law: LawChoice | None, time: float) -> bool:
        """Return True if a car that departs at this time, in s, has its ACC type from the start."""
        return law is not None and not (self._settings.takeover and time < self._settings.takeover)

    def _check_start_speed(self, vtype: str, speed: Any) -> None:
        """Refuse a start above the top speed of a car's type, on which SUMO would stop without naming a setting."""
        if not isinstance(speed, int | float):
            return
        if vtype not in self._top_speeds:
            if vtype in self.humans:
                self._top_speeds[vtype] = self._humans.law(self.humans[vtype]).desired_speed
            else:
                choice, car = self.acc[vtype]
                self._top_speeds[vtype] = _top_speed(choice.build(self._settings, car))
        if speed > (top := self._top_speeds[vtype]):
            key = "humans.desired_speed" if vtype in self.humans else "law.desired_speed" if top < TOP_SPEED else ""
            remedy = f"Raise {key}, or lower start.speed." if key else "Lower start.speed."
            raise InputError(f"A car would start at {speed:.4g} m/s, above its top speed of {top:g} m/s. {remedy}")

    def _checked(self, stream: Stream) -> Stream:
        if stream.route in self._routes:  # its cars would have the other's names, and so the same random draws
            raise InputError(f"Two streams have the route {stream.route!r}. Give each a route with an id of its own.")
        if stream.lanes < 1:
            raise InputError(f"The stream on {stream.route!r} needs at least one lane.")
        self._routes.add(stream.route)
        try:
            return stream._replace(flow=read_flow(stream.flow))
        except ValueError as error:
            raise InputError(f"The flow on {stream.route!r} is {stream.flow!r}: {error}.") from None

    def arrivals(self, streams: Sequence[Stream], truck_share: float = 0.0, trucks: Trucks | None = None) -> list[str]:
        """Return the streams' `<vehicle>` elements in order of time. Trucks do not count in the penetration."""
        seed, duration, vehicles = self.seed, self._duration, []
        self._has_trucks, self._trucks = self._has_trucks or bool(truck_share), trucks or self._trucks
        streams = [self._checked(stream) for stream in streams]
        self._has_reserved_lane |= any(stream.has_reserved_lane for stream in streams)
        check_demand([stream.flow for stream in streams], duration)
        cars = ((*car, each) for each in streams for car in arrival_times(each, duration, seed))
        for time, name, stream in sorted(cars):
            is_truck = bool(truck_share) and draw(seed, name, "truck") < truck_share
            is_chosen = self.penetration == 1 or draw(seed, name) < self.penetration
            law = self.law.pick(seed, name) if is_chosen and not is_truck else None
            lanes = stream.lanes - (stream.has_reserved_lane and not self._is_acc_at_entry(law, time))
            start = {"route": stream.route_of(name, seed), "depart": time, "departSpeed": stream.depart_speed}
            start |= {
                "departLane": int(draw(seed, name, "lane") * lanes) if lanes > 1 else 0,
                **({"type": TRUCK} if is_truck else {}),
            }
            turn = int(draw(seed, name, "car") * 2**30) if len(self.humans) + len(self.acc) > 2 else 0
            vehicles.append(self.vehicle(name, law, turn, **start))
        return vehicles
