"""The built-in roads with their cars, as the files that SUMO runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from statistics import NormalDist
from typing import Any

from sumo_vtg.errors import InputError
from sumo_vtg.laws import IDM, Centralized
from sumo_vtg.plugin.corridor import Corridor, KnownRoad
from sumo_vtg.plugin.selection import draw
from sumo_vtg.roads import networks
from sumo_vtg.settings.cars import PRESETS, Car
from sumo_vtg.settings.choice import LawChoice, driven_cars
from sumo_vtg.settings.schema import CAR_LENGTH, BuiltInRoad, Merge, Ring
from sumo_vtg.sumo.xml import document, element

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
class BuiltRoad:
    files: dict[str, bytes]
    options: dict[str, Any]
    known: KnownRoad


class _Drivers:
    """Who sits in each car. One seed gives every law and rate the same people."""

    def __init__(self, scenario: BuiltInRoad, choice: LawChoice, seed: int) -> None:
        self._scenario, self._choice, self._seed = scenario, choice, seed
        humans = [car for car in scenario.cars if car.is_human] or [PRESETS["human"]]
        self.humans, self.acc = (self._named("human", humans), self._named("acc", driven_cars(choice, scenario)))

    @staticmethod
    def _named(stem: str, cars: list[Car]) -> dict[str, Car]:
        return {stem if len(cars) == 1 else f"{stem}.{i + 1}": car for i, car in enumerate(cars)}

    def types(self) -> list[str]:
        body = {"length": CAR_LENGTH, "speedDev": 0, "sigma": 0}
        if isinstance(self._scenario, Merge):
            body["lcAssertive"] = self._scenario.lane_changing.assertive
        given = self._scenario.humans.idm_parameters
        humans = [self._human_type(name, IDM(**car.law_parameters | given), body) for name, car in self.humans.items()]
        return humans + [self._acc_type(name, car, body) for name, car in self.acc.items()]

    def _human_type(self, name: str, idm: IDM, body: dict[str, Any]) -> str:
        model = {"carFollowModel": "IDM", "minGap": idm.standstill, "tau": idm.time_gap, "delta": idm.delta}
        model |= {"maxSpeed": idm.desired_speed, "accel": idm.accel, "decel": idm.decel}
        # SUMO's IDM ignores sigma. Its driver state device does make drivers misjudge.
        awareness = self._scenario.humans.awareness
        device = {"has.driverstate.device": "true", "device.driverstate.initialAwareness": awareness}
        params = [element("param", {"key": key, "value": value}) for key, value in device.items() if awareness < 1]
        return element("vType", {"id": name, **body, **model, "color": "0.8,0.8,0.8"}, params)

    def _acc_type(self, name: str, car: Car, body: dict[str, Any]) -> str:
        law, limits = self._choice.build(self._scenario, car), self._scenario.limits
        time_gap, standstill = getattr(law, "time_gap", 1.0), getattr(law, "standstill", 2.0)
        model = {
            "carFollowModel": "Krauss",
            "tau": max(time_gap if isinstance(time_gap, int | float) else 1.0, self._scenario.step),
            "minGap": min(standstill if isinstance(standstill, int | float) else 2.0, 2.0),
            "accel": limits.accel,
            "decel": max(limits.decel, limits.emergency_decel),
            "apparentDecel": IDM.decel,  # or humans would hang further back behind ACC cars
            "emergencyDecel": max(limits.decel, limits.emergency_decel, 9.0),
            "maxSpeed": law.desired_speed if isinstance(law, IDM) else 100,
        }
        return element("vType", {"id": name, **body, **model, "color": "0.1,0.4,0.9"})

    def vehicle(self, name: str, is_acc: bool, turn: int, **attributes: Any) -> str:
        types = list(self.acc if is_acc else self.humans)
        spread = NormalDist().inv_cdf(0.025 + 0.95 * draw(self._seed, name, "speed"))
        factor = round(1 + self._scenario.humans.speed_spread * spread, 4)
        return element("vehicle", {"id": name, "type": types[turn % len(types)], "speedFactor": factor, **attributes})


def _arrivals(stream: str, flow: float, duration: float, seed: int) -> Iterator[tuple[float, str, str]]:
    time = 0.0
    for number in count(1) if flow else ():
        time -= math.log(1 - draw(seed, stream, number, "arrival")) * 3600 / flow
        if time >= duration:
            return
        yield round(time, 3), f"{stream}.{number}", stream


def _merge(scenario: Merge, drivers: _Drivers, penetration: float, seed: int) -> tuple[bytes, list[str], Corridor]:
    road, demand = scenario.road, scenario.demand
    routes = [
        element("route", {"id": stream, "edges": f"{first} merging downstream"})
        for stream, first in (("main", "upstream"), ("ramp", "ramp"))
    ]
    flows = (("main", demand.mainline), ("ramp", demand.ramp))
    for time, name, stream in sorted(x for flow in flows for x in _arrivals(*flow, scenario.duration, seed)):
        on_main = stream == "main"
        routes.append(
            drivers.vehicle(
                name,
                is_acc=draw(seed, name) < penetration,
                turn=int(draw(seed, name, "car") * 2**30),
                route=stream,
                depart=time,
                departLane=int(draw(seed, name, "lane") * road.lanes) if on_main else 0,
                departSpeed=demand.depart_speed if on_main else "max",
            )
        )
    offsets = {"upstream": 0.0, "merging": road.merge_at, "downstream": road.merge_at + road.acceleration_lane}
    offsets["ramp"] = road.merge_at - road.ramp_length
    return networks.network("merge", networks.merge_plan(road)), routes, Corridor(offsets)


def _ring(
    scenario: Ring, drivers: _Drivers, choice: LawChoice, penetration: float, seed: int
) -> tuple[bytes, list[str], Corridor]:
    road, start = scenario.road, scenario.start
    names = [f"car{number + 1}" for number in range(start.cars)]
    acc = set(sorted(names, key=lambda name: draw(seed, name))[: math.floor(penetration * start.cars + 0.5)])
    extra = [0 if name in acc and not choice.is_a(IDM) else road.human_extra / road.lanes for name in names]
    lap = road.length + sum(extra)
    edges = networks.ring_edges(lap)
    laps = math.ceil(2 * road.speed * scenario.duration / lap) + 2
    routes = [
        element("route", {"id": edge, "edges": " ".join(edges[i:] + edges[:i]), "repeat": laps})
        for i, edge in enumerate(edges)
    ]
    position = lap + CAR_LENGTH + 0.5
    for turn, name in enumerate(names):
        position -= road.length / start.cars + extra[turn]
        edge_number, along = divmod(position % lap, lap / len(edges))
        speed = max(start.speed + start.speed_error * (2 * draw(seed, name, "start") - 1), 0.0)
        where = {"route": edges[int(edge_number)], "departPos": along, "departLane": turn % road.lanes}
        routes.append(
            drivers.vehicle(name, name in acc, turn, depart=0, departSpeed=speed, insertionChecks="none", **where)
        )
    corridor = Corridor({edge: i * lap / len(edges) for i, edge in enumerate(edges)}, frozenset(edges[-1:]), lap)
    plan = networks.ring_plan(road.model_copy(update={"length": lap}))
    return networks.network("ring", plan), routes, corridor


def build_road(scenario: BuiltInRoad, choice: LawChoice, penetration: float, seed: int) -> BuiltRoad:
    closed_lane = isinstance(scenario, Ring) and scenario.road.lanes == 1
    if choice.is_a(Centralized) and not (closed_lane and penetration in (0, 1)):
        raise InputError(Centralized.needs)
    drivers = _Drivers(scenario, choice, seed)
    if isinstance(scenario, Ring):
        network, routes, corridor = _ring(scenario, drivers, choice, penetration, seed)
    else:
        assert isinstance(scenario, Merge)
        network, routes, corridor = _merge(scenario, drivers, penetration, seed)
    files = {"road.net.xml": network, "cars.rou.xml": document("routes", drivers.types() + routes), "view.xml": _VIEW}
    options = {
        **{"net-file": "road.net.xml", "route-files": "cars.rou.xml", "gui-settings-file": "view.xml"},
        **{"collision.action": "warn", "collision.mingap-factor": 0, "xml-validation": "never"},
    }
    merging = None if scenario.road.lanes > 1 else ("merging_0",) if isinstance(scenario, Merge) else ()
    return BuiltRoad(files, options, KnownRoad(corridor, drivers.acc, merging))
