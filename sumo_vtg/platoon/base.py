"""What the scenarios of the platoon engine share. Loading one imports no NumPy, so that refusals are quick."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from sumo_vtg.errors import InputError
from sumo_vtg.settings.base import Positive, SettingsTable
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.scenario import ReportContents, RunOutput, RunRequest, Scenario, SweepDefaults
from sumo_vtg.settings.schema import Radio, Step, UnusedSettings

if TYPE_CHECKING:
    import pandas as pd

    from sumo_vtg.common.compiled import Floats
    from sumo_vtg.platoon.engine import Follower, Newcomer

LEADER = "leader"


@dataclass(frozen=True)
class Course:
    """All that the engine drives."""

    time: Floats
    leader_speeds: Floats
    followers: list[Follower]
    newcomer: Newcomer | None = None
    leader_name: str = LEADER
    recorded: pd.DataFrame | None = None
    """The trajectories that a replay stands beside."""


class SteadyLeader(SettingsTable):
    speed: Positive = 20.0


class PlatoonRadio(Radio):
    leader: bool = True


class PlatoonScenario(Scenario):
    """A single lane in the platoon engine."""

    step: Step = 0.1
    followers: Annotated[int, Field(ge=1, le=10_000)] | None = None
    radio: PlatoonRadio = PlatoonRadio()
    sweep: SweepDefaults = SweepDefaults(penetration=[1.0], seeds=1)

    is_road: ClassVar[bool] = False
    own_measures: ClassVar[tuple[str, ...]] = ()
    """Those that `measure_follower` gives. The summary has their means."""

    @property
    def leader_sends(self) -> bool:
        return self.radio.leader

    def set_course(self, request: RunRequest) -> Course:
        raise NotImplementedError

    def measure_follower(self, rows: pd.DataFrame) -> tuple[float, ...]:
        return ()

    def judge(self, course: Course, table: pd.DataFrame) -> dict[str, Any]:
        """More for the summary."""
        return {}

    def sample_times(self, duration: float) -> Floats:
        import numpy as np

        return (np.arange(round(duration / self.step) + 1, dtype=np.float64) * self.step).round(6)

    def perform(self, request: RunRequest) -> RunOutput:
        from sumo_vtg.platoon.results import run_course

        return run_course(self, self.set_course(request), request)

    def report_contents(self) -> ReportContents:
        measures = ["mean_l2_gain", "min_ttc_s", "fallback_share", "energy_kwh_100km", *self.own_measures]
        return ReportContents({"sweep": measures}, also_tabled=["tet_s", "collisions"], traffic="platoon")

    def check_run(self, penetration: float, gui: bool = False, backend: str | None = None) -> None:
        if penetration != 1:
            raise InputError(
                f"{self.name} is a platoon of listed cars and has no penetration. "
                "For a mixed one, list humans among them, as in --cars bmw-x5,human,audi-a6."
            )
        if gui or backend:
            raise InputError(f"{self.name} runs in the platoon engine, which has no GUI and no back end.")

    def check_sweep(self, laws: Sequence[LawChoice]) -> None:
        for law in laws:
            law.require_single_car_law()

    def unused_settings(self, law: LawChoice, penetration: float) -> Iterator[UnusedSettings]:
        if all(car.is_human for car in self.all_cars()) and not any(member.is_human for member in law.members):
            yield ["law"], "human cars keep their own driver. Use --law idm, or list ACC cars"

    def all_cars(self) -> list[Car]:
        return self.cars or [DEFAULT_CAR]

    def setting_warnings(self, laws: Sequence[LawChoice], penetrations: Sequence[float]) -> Iterator[str]:
        if "cars" in self.given and len(self.cars) > (self.followers or math.inf):
            yield f"Only the first {self.followers} of `cars` drive. Raise `followers`."


class ScriptedPlatoon(PlatoonScenario):
    """A leader at a steady speed, until one event."""

    duration: Positive
    leader: SteadyLeader = SteadyLeader()

    def steady_course(self, request: RunRequest, event_time: float) -> tuple[Course, int]:
        """Also the sample at which the event comes."""
        import numpy as np

        from sumo_vtg.platoon.lineup import line_up

        time = self.sample_times(self.duration)
        followers = line_up(self, request.law, self.leader.speed, {}, request.own_seed)
        if (at := round(event_time / self.step)) >= len(time) - 1:
            raise InputError(f"The run ends at {self.duration:g} s, before its event at {event_time:g} s.")
        return Course(time, np.full(len(time), self.leader.speed), followers), at
