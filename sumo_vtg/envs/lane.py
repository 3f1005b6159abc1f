"""One agent among humans on a single lane: an episode as SUMO drives it, and the same in the platoon engine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sumo_vtg.errors import InputError
from sumo_vtg.laws import IDM
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.course import Course, Follower, Newcomer
from sumo_vtg.roads.humans import human_cars
from sumo_vtg.roads.road import Road
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import Settings

_ONLY_IN_SUMO = ("plugin", "command", "sumo_options", "events", "cars", "gui", "humans.sumo", "road.human_extra")


class CarStart(NamedTuple):
    """A car at the start of an episode, with its gap in m and its speed in m/s."""

    name: str
    gap: float
    speed: float


class Episode(NamedTuple):
    """All that has been drawn for one episode."""

    road: Road
    seed: int
    cars: list[CarStart]
    """The agent, and then the humans behind it."""
    speed_limit: float
    """In m/s."""
    leader_speeds: list[float] | None = None
    """The speed in m/s of the car ahead of the agent, after each step. On a ring it is None."""

    @property
    def penetration(self) -> float:
        return 1 / len(self.cars)


def true_range(road: Road) -> float:
    """Return the gap in m up to which a reward knows the true gap. It is well beyond what the sensor sees."""
    return max(1000.0, road.sensor.range + 100)


def with_task_rules(road: Road) -> Road:
    """Return the road as an episode runs it: with the `true_range`, and with one step of the IDM in each of SUMO's."""
    measure = road.measure.model_copy(update={"range": true_range(road)})
    stepping = {"stepping": road.step} if road.humans.model == "idm" else {}  # by default it is 0.25 s at most
    humans = road.humans.model_copy(update={"sumo": stepping | road.humans.sumo})
    return road.model_copy(update={"measure": measure, "humans": humans})


def require_fast_engine_can_drive(road: Road) -> None:
    """Refuse the settings that only SUMO can carry out."""
    humans = road.humans
    differs = {
        "guard": road.guard,
        "road.lanes": getattr(getattr(road, "road", None), "lanes", 1) > 1,
        "humans.model": humans.model != "idm",
        "humans.awareness": humans.awareness < 1,
        "humans.spread": humans.spread,
        "humans.speed_spread": humans.speed_spread,
    }
    keys = [key for key, is_set in differs.items() if is_set]
    keys += [key for key in sorted(road.given) for table in _ONLY_IN_SUMO if f"{key}.".startswith(f"{table}.")]
    if keys:
        raise InputError(f'The fast engine has one lane of perfect IDM drivers. For {keys[0]}, pass engine="sumo".')


class FastLane(PlatoonScenario):
    """An episode as a scenario of the platoon engine. With a penetration of 0, the agent's car stays a human's."""

    kind: str = "lane"
    episode: Episode

    @classmethod
    def of(cls, episode: Episode) -> "FastLane":
        road = episode.road
        shared = {key: getattr(road, key) for key in (*Settings.model_fields, "name", "duration")}
        return cls.model_construct(**shared, episode=episode)

    @property
    def leader_sends(self) -> bool:
        return False  # as in SUMO, where the leader is a human

    def check_run(self, penetration: float, gui: bool = False, backend: str | None = None) -> None:
        """Accept any penetration."""

    def set_course(self, request: RunRequest) -> Course:
        request.law.require_single_car_law()
        episode, road = self.episode, self.episode.road
        driver: IDM = road.humans.law(human_cars(road)[0])
        humans = [Follower(name, driver, HUMAN, gap, speed, drives_directly=True) for name, gap, speed in episode.cars]
        agent = replace(humans[0], law=request.law.build(self), label=request.law.label, drives_directly=False)
        # SUMO spends its first step on inserting the cars, so its clock stands at one step when they start.
        time = self.sample_times(road.duration)[1:]
        takeover = Newcomer(agent, 0, max(math.ceil((road.takeover - 1e-6) / self.step) - 1, 0), takes_over=True)
        leader_speeds = np.zeros((0, len(time))) if episode.leader_speeds is None else np.array(episode.leader_speeds)
        return Course(
            time, leader_speeds, humans, takeover if request.penetration else None, speed_limit=episode.speed_limit
        )
