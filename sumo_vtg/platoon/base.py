"""What the scenarios of the platoon engine share. Loading one imports no NumPy, so that refusals are quick."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import Field

from sumo_vtg.errors import InputError
from sumo_vtg.platoon.course import Course
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import UnusedSettings
from sumo_vtg.settings.scenario import ReportContents, RunRequest, Scenario, SweepDefaults
from sumo_vtg.settings.schema import Radio, Step

if TYPE_CHECKING:
    import pandas as pd

    from sumo_vtg.common.compiled import Floats


class PlatoonRadio(Radio):
    leader: bool = True  # whether the scripted leader sends its acceleration


class PlatoonScenario(Scenario):
    """A single lane in the platoon engine."""

    step: Step = 0.1
    followers: Annotated[int, Field(ge=1, le=10_000)] | None = None
    radio: PlatoonRadio = PlatoonRadio()
    sweep: SweepDefaults = SweepDefaults(penetration=[1.0], seeds=1)

    is_road: ClassVar[bool] = False
    own_measures: ClassVar[tuple[str, ...]] = ()
    """The names of the measures that `measure_follower` returns. The summary has their means over the followers."""

    @property
    def leader_sends(self) -> bool:
        return self.radio.leader

    def set_course(self, request: RunRequest) -> Course:
        """Return the leader's speeds and the followers."""
        raise NotImplementedError

    def measure_follower(self, rows: pd.DataFrame) -> tuple[float, ...]:
        """Return `own_measures` for one follower's trajectory."""
        return ()

    def judge(self, course: Course, table: pd.DataFrame) -> dict[str, Any]:
        """Return further entries for the summary, from the whole platoon's trajectories."""
        return {}

    def sample_times(self, duration: float) -> Floats:
        import numpy as np

        return (np.arange(round(duration / self.step) + 1, dtype=np.float64) * self.step).round(6)

    def for_engine(self) -> Self:
        """Return the settings that the engine runs with, if they differ from those that the results name."""
        return self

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
