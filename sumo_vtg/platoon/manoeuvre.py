"""A leader that drives a list of phases, each at a constant acceleration. `worst-case` searches over such lists."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import model_validator

from sumo_vtg.errors import InputError
from sumo_vtg.platoon.course import Course
from sumo_vtg.platoon.safety_cases import SafetyCase
from sumo_vtg.settings.base import NonNegative, Number, Positive, PositiveSpeed, SettingsTable, Speed
from sumo_vtg.settings.scenario import RunRequest


class Phase(SettingsTable):
    duration: Positive  # s
    acceleration: Number  # m/s²


class BoundedLeader(SettingsTable):
    speed: Speed  # m/s; at the start
    phases: list[Phase] = []
    top_speed: PositiveSpeed = 33.0
    accel: NonNegative = 2.0
    decel: NonNegative = 3.0

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.speed > self.top_speed:
            raise InputError(f"leader.speed is above leader.top_speed = {self.top_speed:g} m/s.")
        for value in (phase.acceleration for phase in self.phases):
            if not -self.decel <= value <= self.accel:
                raise InputError(
                    f"A phase has {value:g} m/s². Raise leader.{'accel' if value > 0 else 'decel'} to that."
                )
        return self


def corners(speed: float, phases: Iterable[tuple[float, float]], top_speed: float) -> tuple[list[float], list[float]]:
    """Return the times in s and the speeds in m/s between which a leader's speed is a straight line.

    Each phase is a duration and an acceleration. A leader that reaches a standstill or its top speed stays there.

    >>> corners(6.0, [(1.0, 0.0), (5.0, -3.0)], 33.0)
    ([0.0, 1.0, 3.0, 6.0], [6.0, 6.0, 0.0, 0.0])
    """
    times, speeds = [0.0], [speed]
    for duration, acceleration in phases:
        start, unbounded = times[-1], speeds[-1] + duration * acceleration
        reached = min(max(unbounded, 0.0), top_speed)
        if speeds[-1] != reached != unbounded:
            times.append(start + min((reached - speeds[-1]) / acceleration, duration))
            speeds.append(reached)
        times.append(start + duration)
        speeds.append(reached)
    return times, speeds


class ManoeuvreCase(SafetyCase):
    """A platoon in equilibrium, whose leader drives its phases and then holds its speed."""

    kind: Literal["manoeuvre"] = "manoeuvre"
    leader: BoundedLeader

    def set_course(self, request: RunRequest) -> Course:
        import numpy as np

        from sumo_vtg.platoon.lineup import line_up

        leader, time = self.leader, self.sample_times(self.duration)
        phases = [(phase.duration, phase.acceleration) for phase in leader.phases]
        speeds = np.interp(time, *corners(leader.speed, phases, leader.top_speed))
        return Course(time, speeds, line_up(self, request.law, leader.speed, {}, request.own_seed))
