"""`Road`: the base of every road whose network and cars this package writes, built in or a user's."""

from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import model_validator

from sumo_vtg.common.files import file_name
from sumo_vtg.common.user_code import describe_error
from sumo_vtg.errors import USER_ERRORS, InputError
from sumo_vtg.laws import IDM, Centralized
from sumo_vtg.plugin.corridor import KnownRoad
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.roads.drivers import Drivers
from sumo_vtg.roads.humans import Humans, human_cars
from sumo_vtg.roads.layout import RoadLayout, check_users_layout
from sumo_vtg.roads.networks import network
from sumo_vtg.settings.base import Positive
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import UnusedSettings
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import Step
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


class _ByType(Selection):
    """Chooses cars by their type alone, since the route file already says which cars are ACC."""

    def __init__(self, road: KnownRoad, penetration: float) -> None:
        super().__init__((), (), penetration, 0)
        self._cars = road.cars

    def chooses(self, vehicle: str, vtype: str, vclass: str) -> bool:
        return vtype in self._cars


class Road(SumoScenario):
    """A road in SUMO. A subclass declares its own settings as fields, and describes the road in `lay_out`."""

    step: Step = 0.1
    duration: Positive = 600.0
    humans: Humans = Humans()

    makes_its_types: ClassVar[bool] = True
    lets_watchers_reuse_ids: ClassVar[bool] = False
    """True for the rings and on-ramps, where users' `watch` functions may add a car under an arrived car's id."""

    def lay_out(self, drivers: Drivers) -> RoadLayout:
        """Return the network, the routes, and the vehicles that `drivers` makes for them."""
        raise NotImplementedError(f"{type(self).__name__} needs a method lay_out(self, drivers)")

    def keeps_arrived_cars(self, is_watched: bool) -> bool:
        # SUMO's driver state device remembers leaders by address. It takes a new car at an arrived one's address for
        # that one, and then a seed does not repeat. But a kept car holds its id, and shows in some of SUMO's outputs.
        return not (self.sumo_options or (is_watched and self.lets_watchers_reuse_ids))

    @model_validator(mode="after")
    def _check_humans(self) -> Self:
        if self.humans.model != "idm" and (fitted := [car.name for car in human_cars(self) if car.parameters]):
            raise InputError(f"The car {fitted[0]} is an IDM, and does not fit humans.model = {self.humans.model}.")
        return self

    def adjusted(self) -> Self:
        """Give errors of perception to the plain IDM's humans alone, unless the user has set their awareness."""
        if "humans.awareness" in self.given:
            return self
        awareness = type(self).model_fields["humans"].default.awareness if self.humans.model == "idm" else 1.0
        return self.model_copy(update={"humans": self.humans.model_copy(update={"awareness": awareness})})

    def human_law(self, car: Car | None = None) -> IDM | None:
        return self.humans.law(car or human_cars(self)[0]) if self.humans.model == "idm" else None

    def has_humans(self, penetration: float) -> bool:
        return penetration < 1 or self.takeover > 0

    def is_closed_lane(self) -> bool:
        """Return True if each car has the same leader throughout, and the last car leads the first."""
        return False

    def build(self, request: RunRequest) -> tuple[Bundle, KnownRoad]:
        if request.law.members[0].needs.form == "ring" and not (
            self.is_closed_lane() and request.penetration in (0, 1)
        ):
            raise InputError(Centralized.needs)
        drivers = Drivers(self, self.humans, self.duration, request)
        layout = self._users_layout(drivers) if self.is_users() else self.lay_out(drivers)
        cars = document("routes", drivers.types(layout.vtype) + layout.routes)
        files = {"road.net.xml": network(file_name(self.kind), layout.plan), "cars.rou.xml": cars, "view.xml": _VIEW}
        options = {
            "net-file": "road.net.xml",
            "route-files": "cars.rou.xml",
            "gui-settings-file": "view.xml",
            "collision.action": "warn",
            "collision.mingap-factor": "0",
            "xml-validation": "never",
            "seed": str(request.own_seed),
        }
        if layout.corridor.lap:  # nothing on a ring can get stuck but by the scenario's own events
            options["time-to-teleport"] = "-1"
        return Bundle(files, options), KnownRoad(
            layout.corridor,
            drivers.acc,
            layout.merging_lanes,
            drivers.later_types,
            drivers.human_types,
            self.humans.awareness,
        )

    def _users_layout(self, drivers: Drivers) -> RoadLayout:
        """Return what a user's `lay_out` does. A mistake in it is bad input, and gets a short message."""
        try:
            layout = self.lay_out(drivers)
            if not isinstance(layout, RoadLayout):
                raise InputError(f"lay_out must return a RoadLayout, not {type(layout).__name__}.")
            return check_users_layout(layout, network(file_name(self.kind), layout.plan), drivers.penetration)
        except USER_ERRORS as error:
            cause = str(error) if isinstance(error, InputError) else describe_error(error)
            raise InputError(f"Cannot lay out {type(self).__name__}: {cause}") from error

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
                yield [f"humans.{key}"], NO_HUMANS + (f", or set law.{key}" if law.takes(key) else "")
        if (
            not self.has_humans(penetration)
            and not any(member.is_human for member in law.members)
            and all(car.is_human for car in self.cars)
        ):
            yield ["cars"], NO_HUMANS
        if not self.humans.has_delta:
            yield ["humans.delta"], f"{self.humans.model} has no such parameter. Set humans.model"
        if law.is_sumos and self.limits.decel != self.limits.emergency_decel:
            lower, higher = sorted(("decel", "emergency_decel"), key=self.limits.model_dump().__getitem__)
            yield [f"limits.{lower}"], f"{law.label} brakes by the larger of two limits. Set limits.{higher} too"
        if all(member.is_human for member in law.members) and not any(car.is_human for car in self.cars):
            yield ["cars"], "idm drives human cars only. Choose another --law, or list human cars"
