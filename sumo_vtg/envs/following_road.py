"""The road of the task `Follow` in SUMO: a straight lane, on which a leader drives at given speeds."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from sumo_vtg.envs.lane import CarStart
from sumo_vtg.platoon.course import LEADER
from sumo_vtg.plugin.corridor import Corridor, KnownRoad
from sumo_vtg.roads.drivers import Drivers
from sumo_vtg.roads.humans import Humans
from sumo_vtg.roads.layout import RoadLayout
from sumo_vtg.roads.networks import NetworkPlan
from sumo_vtg.roads.road import Road
from sumo_vtg.settings.base import Positive, PositiveSpeed, SettingsTable
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import CAR_LENGTH, Limits
from sumo_vtg.sumo.bundle import Bundle
from sumo_vtg.sumo.link import Connection
from sumo_vtg.sumo.xml import element

if TYPE_CHECKING:
    from sumo_vtg.plugin.plugin import Plugin

_START_GAP, _START_TIME_GAP = 3.0, 1.5  # m and s


class StraightRoad(SettingsTable):
    speed: PositiveSpeed = 45.0


class FollowingRoad(Road):
    """A leader, the agent behind it, and humans behind the agent."""

    kind: str = "following"
    name: str = "following"
    duration: Positive = 120.0
    guard: bool = False
    followers: Annotated[int, Field(ge=1, le=1000)] = 6
    """The agent and the humans."""
    road: StraightRoad = StraightRoad()
    humans: Humans = Humans(speed_spread=0, awareness=1, desired_speed=45, time_gap=1, accel=1.3, decel=2)
    limits: Limits = Limits(accel=1.5, decel=3)
    leader_speeds: Annotated[list[float], Field(max_length=0)] = []
    """In m/s, after each step. It is no setting: each episode has a copy of the road with its own."""

    @property
    def usual_penetration(self) -> float:
        return 1 / self.followers

    def starts(self) -> list[CarStart]:
        """Return the followers, which all start at the leader's speed."""
        speed = self.leader_speeds[0]
        gap = round(_START_GAP + _START_TIME_GAP * speed, 2)  # so that SUMO's files hold the positions exactly
        return [CarStart(f"follower{number + 1}", gap, speed) for number in range(self.followers)]

    def lay_out(self, drivers: Drivers) -> RoadLayout:
        cars = self.starts()
        spacing = cars[0].gap + CAR_LENGTH
        first = spacing * len(cars) + CAR_LENGTH
        # Whole tens of kilometres, so that episodes share their network.
        length = math.ceil((first + self.road.speed * self.duration + 1000) / 10_000) * 10_000
        nodes = [element("node", {"id": name, "x": x, "y": 0}) for name, x in (("start", 0), ("end", length))]
        edges = [element("edge", {"id": "lane", "from": "start", "to": "end", "speed": self.road.speed})]
        routes = [element("route", {"id": "along", "edges": "lane"})]
        for place, name in enumerate([LEADER, *(car.name for car in cars)]):
            law = drivers.law.pick(drivers.seed, name) if place == 1 and drivers.penetration else None
            start = {"depart": 0, "departPos": first - place * spacing, "departSpeed": cars[0].speed}
            routes.append(drivers.vehicle(name, law, place, route="along", insertionChecks="none", **start))
        return RoadLayout(NetworkPlan.of(nodes, edges), routes, Corridor({"lane": 0.0}), merging_lanes=())

    def build(self, request: RunRequest) -> tuple[Bundle, KnownRoad]:
        bundle, road = super().build(request)
        bundle.options["time-to-teleport"] = "-1"  # an agent may stand for as long as it likes
        return bundle, road

    def script(self, connection: Connection, plugin: "Plugin") -> Callable[[], None]:
        speeds = iter(self.leader_speeds[1:])

        def drive_leader() -> None:
            connection.vehicle.setSpeedMode(LEADER, 0)  # no limit of its type may alter a recorded speed
            connection.vehicle.setSpeed(LEADER, next(speeds, 0.0))

        return drive_leader
