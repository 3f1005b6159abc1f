"""The safety cases: a car that appears ahead, a leader that stops, and one that swerves from a standing car."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field

from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.course import Course
from sumo_vtg.settings.base import NonNegative, Positive, PositiveSpeed, SettingsTable, Speed
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.scenario import ReportContents, RunRequest
from sumo_vtg.settings.schema import CAR_LENGTH

if TYPE_CHECKING:
    import pandas as pd

_UNDECIDED_TTC = 10.0  # s


class SafetyCase(PlatoonScenario):
    """A scenario whose summary has a verdict: avoided, crashed, unavoidable or undecided."""

    duration: Positive = 60.0
    followers: Annotated[int, Field(ge=1, le=10_000)] | None = 1

    def is_unavoidable(self, course: Course, table: pd.DataFrame) -> bool:
        """Return True if no law could have avoided the first follower's crash. Behind a followed leader, one could."""
        return False

    def judge(self, course: Course, table: pd.DataFrame) -> dict[str, Any]:
        from sumo_vtg.measures.crashes import first_crash

        is_closest = table["gap"] == table.groupby("vehicle")["gap"].transform("min")
        verdict, last = "avoided", table[is_closest & (table["time"] == table["time"].max())]
        if crash := first_crash(table):
            is_first = crash.vehicle == course.followers[0].name
            verdict = "unavoidable" if is_first and self.is_unavoidable(course, table) else "crashed"
        elif table["time"].max() < course.time[-1]:  # its caller has stopped stepping
            verdict = "undecided"
        elif (last["speed"] - last["leader_speed"] > (last["gap"] / _UNDECIDED_TTC).clip(lower=1)).any():
            verdict = "undecided"
            warnings.warn("A car is still closing in when the run ends. Raise `duration`.", ResultWarning, 2)
        return {"impact_speed_m_s": crash.impact_speed if crash else 0.0, "verdict": verdict}

    def report_contents(self) -> ReportContents:
        return replace(super().report_contents(), sweep={"sweep": ["min_gap_m", "impact_speed_m_s", "max_decel_m_s2"]})


class _FullBrake:
    def __init__(self, decel: float) -> None:
        self.decel = decel

    def acceleration(self, gap: float, speed: float, leader_speed: float) -> float:
        return -self.decel


class _Appearing(SafetyCase):
    """A case whose run begins as the other car comes into sight."""

    also_reads: ClassVar[tuple[str, ...]] = ("filter", "decel")

    @property
    def first_speed(self) -> float:
        raise NotImplementedError

    def for_engine(self) -> Self:
        """The car has been cruising, so its set speed is its first speed unless the user has set another."""
        return self if self.cruise.set_speed else change(self, {"cruise.set_speed": self.first_speed})

    def is_unavoidable(self, course: Course, table: pd.DataFrame) -> bool:
        from sumo_vtg.platoon.engine import drive

        decel = self.safety.decel
        brakes = change(self, {"limits.decel": decel, "limits.emergency_decel": decel, "safety.filter": False})
        rows = table[table["vehicle"] == course.followers[0].name]
        seen = rows[rows["gap"] <= self.sensor.range].iloc[0]
        first = replace(course.followers[0], law=_FullBrake(decel), gap=seen["gap"], speed=seen["speed"])
        ((gaps, _),) = drive(course.time, course.leader_speeds, [first], brakes)
        return bool(gaps.min() <= 0)


class ApproachStart(SettingsTable):
    speed: PositiveSpeed
    gap: Positive | None = None


class CarAhead(SettingsTable):
    speed: Speed = 0.0


class Approach(_Appearing):
    """A car that cruises at `start.speed` meets a slower or standing one."""

    kind: Literal["approach"] = "approach"
    start: ApproachStart
    leader: CarAhead = CarAhead()

    @property
    def first_speed(self) -> float:
        return self.start.speed

    def set_course(self, request: RunRequest) -> Course:
        import numpy as np

        from sumo_vtg.platoon.lineup import line_up

        speed, time = self.start.speed, self.sample_times(self.duration)
        followers = line_up(
            self, request.law, speed, {"follower1": (self.start.gap or self.sensor.range, speed)}, request.own_seed
        )
        return Course(time, np.full(len(time), self.leader.speed), followers)


class Following(SettingsTable):
    gap: Positive | None = None


class StoppingLeader(SettingsTable):
    speed: PositiveSpeed = 50 / 3.6
    time: NonNegative = 5.0
    decel: Positive = 4.0


class Braking(SafetyCase):
    """A leader that is being followed brakes to a stop."""

    kind: Literal["braking"] = "braking"
    start: Following = Following()
    leader: StoppingLeader = StoppingLeader()

    def set_course(self, request: RunRequest) -> Course:
        import numpy as np

        from sumo_vtg.platoon.lineup import line_up

        leader, time = self.leader, self.sample_times(self.duration)
        if (stop := leader.time + leader.speed / leader.decel) >= self.duration:
            raise InputError(f"The run ends at {self.duration:g} s, before its leader stands at {stop:g} s.")
        speeds = np.clip(leader.speed - leader.decel * (time - leader.time), 0, leader.speed)
        return Course(time, speeds, line_up(self, request.law, leader.speed, {}, request.own_seed, self.start.gap))


class SwervingLeader(SettingsTable):
    speed: PositiveSpeed = 70 / 3.6
    time_to_obstacle: Positive = 3.0


class CutOut(_Appearing):
    """A leader leaves the lane shortly before a standing car."""

    kind: Literal["cut-out"] = "cut-out"
    start: Following = Following()
    leader: SwervingLeader = SwervingLeader()

    @property
    def first_speed(self) -> float:
        return self.leader.speed

    def set_course(self, request: RunRequest) -> Course:
        import numpy as np

        from sumo_vtg.platoon.lineup import line_up

        leader, time = self.leader, self.sample_times(self.duration)
        first, *rest = line_up(self, request.law, leader.speed, {}, request.own_seed, self.start.gap)
        gap = first.gap + CAR_LENGTH + leader.speed * leader.time_to_obstacle
        return Course(time, np.zeros(len(time)), [replace(first, gap=gap), *rest])
