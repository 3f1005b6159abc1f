"""What the roads share that this package builds itself: the files made from a layout."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws import IDM, Centralized
from sumo_vtg.plugin.corridor import Corridor, KnownRoad
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.roads.drivers import Drivers, Humans
from sumo_vtg.roads.networks import NetworkPlan, network
from sumo_vtg.settings.base import Positive
from sumo_vtg.settings.cars import PRESETS, Car
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import Step, UnusedSettings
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
class RoadLayout:
    """A road with its cars."""

    plan: NetworkPlan
    routes: list[str]
    """The route file's elements: routes, and the vehicles that `Drivers` makes."""
    corridor: Corridor
    merging_lanes: tuple[str, ...] | None = None
    """The only lanes that cars change from; None if they may change anywhere."""
    vtype: Mapping[str, Any] = field(default_factory=dict)
    """Attributes for every vehicle type."""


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

    def lay_out(self, drivers: Drivers) -> RoadLayout:
        raise NotImplementedError

    def human_cars(self) -> list[Car]:
        return [car for car in self.cars if car.is_human] or [PRESETS["human"]]

    def human_law(self, car: Car | None = None) -> IDM:
        return IDM(**(car or self.human_cars()[0]).law_parameters | self.humans.idm_parameters)

    def has_humans(self, penetration: float) -> bool:
        return penetration < 1 or self.takeover > 0

    def is_closed_lane(self) -> bool:
        """Whether each car has the same leader throughout, and the last leads the first."""
        return False

    def build(self, request: RunRequest) -> tuple[Bundle, KnownRoad]:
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
        return Bundle(files, options), KnownRoad(
            layout.corridor, drivers.acc, layout.merging_lanes, drivers.later_types
        )

    def selection(self, request: RunRequest, road: KnownRoad | None) -> Selection:
        assert road
        return _ByType(road, request.penetration)

    def unused_settings(self, law: LawChoice, penetration: float) -> Iterator[UnusedSettings]:
        yield from super().unused_settings(law, penetration)
        for key in Humans.model_fields.keys() - {"speed_spread"}:
            if penetration == 0:
                yield (
                    [f"law.{key}"],
                    f"at penetration 0 no law drives. For the humans, set humans.{key}; or raise --penetration",
                )
            elif not self.has_humans(penetration):
                yield [f"humans.{key}"], NO_HUMANS + f", or set law.{key}" * law.takes(key)
        if (
            not self.has_humans(penetration)
            and not any(member.is_human for member in law.members)
            and all(car.is_human for car in self.cars)
        ):
            yield ["cars"], NO_HUMANS
        if law.is_sumos and self.limits.decel != self.limits.emergency_decel:
            lower, higher = sorted(("decel", "emergency_decel"), key=self.limits.model_dump().__getitem__)
            yield [f"limits.{lower}"], f"{law.label} brakes by the larger of two limits. Set limits.{higher} too"
        if all(member.is_human for member in law.members) and not any(car.is_human for car in self.cars):
            yield ["cars"], "idm drives human cars only. Choose another --law, or list human cars"
