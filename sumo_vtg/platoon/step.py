"""The leader changes its speed at once."""

from typing import TYPE_CHECKING, ClassVar, Literal

from sumo_vtg.errors import InputError
from sumo_vtg.platoon.course import Course
from sumo_vtg.platoon.scripted import ScriptedPlatoon, SteadyLeader
from sumo_vtg.settings.base import Positive, Speed
from sumo_vtg.settings.scenario import RunRequest

if TYPE_CHECKING:
    import pandas as pd


class SteppingLeader(SteadyLeader):
    time: Positive = 10.0
    new_speed: Speed = 22.0


class SpeedStep(ScriptedPlatoon):
    kind: Literal["step"] = "step"
    duration: Positive = 300.0
    leader: SteppingLeader = SteppingLeader()

    own_measures: ClassVar[tuple[str, ...]] = ("rise_time_s", "settling_time_s")

    def set_course(self, request: RunRequest) -> Course:
        course, at = self.steady_course(request, self.leader.time)
        if self.leader.new_speed == self.leader.speed:
            raise InputError("leader.new_speed equals leader.speed, so there is no step.")
        course.leader_speeds[at:] = self.leader.new_speed
        return course

    def measure_follower(self, rows: "pd.DataFrame") -> tuple[float, ...]:
        from sumo_vtg.measures.followers import step_response

        leader = self.leader
        return step_response(
            rows["time"].to_numpy(), rows["speed"].to_numpy(), leader.time, leader.speed, leader.new_speed
        )
