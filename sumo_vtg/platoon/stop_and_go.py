"""A leader that stops and goes gently, behind which a law's comfort is judged."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal

from sumo_vtg.platoon.course import Course
from sumo_vtg.platoon.scripted import ScriptedPlatoon, SteadyLeader
from sumo_vtg.settings.base import Positive, PositiveSpeed
from sumo_vtg.settings.scenario import RunRequest

if TYPE_CHECKING:
    import pandas as pd

_SPEED_SHARES = (0.4, 0.8, 0.0, 0.4, 0.0, 1.0)
"""The speeds that the leader goes to in turn, as shares of its first."""
_HOLD = 8.0  # s at each


class GentleLeader(SteadyLeader):
    speed: PositiveSpeed = 25.0
    accel: Positive = 1.5
    decel: Positive = 2.0


class StopAndGo(ScriptedPlatoon):
    kind: Literal["stop-and-go"] = "stop-and-go"
    duration: Positive = 180.0
    leader: GentleLeader = GentleLeader()

    own_measures: ClassVar[tuple[str, ...]] = ("accel_of_limit", "decel_of_limit", "jerk_of_limit")

    def set_course(self, request: RunRequest) -> Course:
        import numpy as np

        course, leader, start, share = self.steady_course(request, _HOLD)[0], self.leader, _HOLD, 1.0
        speeds = course.leader_speeds
        for target in _SPEED_SHARES:  # half a cosine each, which is steepest at `accel` or `decel`
            change = (target - share) * leader.speed
            span = np.pi / 2 * abs(change) / (leader.accel if change > 0 else leader.decel)
            speeds = speeds + change * (1 - np.cos(np.pi * np.clip((course.time - start) / span, 0, 1))) / 2
            start, share = start + span + _HOLD, target
        return replace(course, leader_speeds=np.maximum(speeds, 0))

    def measure_follower(self, rows: "pd.DataFrame") -> tuple[float, ...]:
        from sumo_vtg.measures.comfort import shares_of_limits

        return shares_of_limits(rows["speed"].to_numpy(), self.step)
