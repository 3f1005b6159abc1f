"""A scenario that runs in the platoon engine."""

from collections.abc import Collection

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.measures.totals import GAP
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.course import LEADER
from sumo_vtg.platoon.engine import PlatoonEngine
from sumo_vtg.platoon.results import measure_platoon
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.scenario import RunOutput, RunRequest
from sumo_vtg.settings.schema import MAX_KEPT_ROWS
from sumo_vtg.simulation.engines import SensedCars


class PlatoonRun:
    """The `Engine` of a platoon."""

    def __init__(self, scenario: PlatoonScenario, request: RunRequest) -> None:
        self._scenario, self._request = scenario.for_engine(), request
        course = self._scenario.set_course(request)
        samples, count = len(course.time), len(course.followers)
        if samples * count > MAX_KEPT_ROWS:
            raise InputError(f"{count} followers over {samples:,} steps is past the cap of {MAX_KEPT_ROWS:,} rows.")
        self._engine = PlatoonEngine(
            course,
            self._scenario,
            request.own_seed,
            may_end_early=True,
            senses_all_inputs=request.is_stepped,
            keeps_commands=request.keep == "all",
        )
        self.fleet = self._engine.fleet

    @property
    def time(self) -> float:
        return self._engine.time.item(self._engine.sample)

    @property
    def done(self) -> bool:
        return self._engine.sample >= self._engine.last_sample

    def controlled_rows(self) -> dict[str, int]:
        self._engine.sense()
        followers, rows = self._engine.followers, self._engine.order[1:].tolist()
        return {followers[row].name: row for row in rows if followers[row].label != HUMAN}

    def sense(self, humans: bool, inputs: Collection[str] = ()) -> SensedCars:
        engine, controlled = self._engine, self.controlled_rows()
        rows = engine.order[1:].tolist() if humans else list(controlled.values())
        names, laws = [engine.followers[row].name for row in rows], [engine.followers[row].label for row in rows]
        if not humans or engine.is_ring:
            return SensedCars(names, laws, self.fleet.cars[rows])
        records = np.concatenate([engine.leader_record(), self.fleet.cars[rows]])
        return SensedCars([engine.course.leader_name, *names], [LEADER, *laws], records)

    def motion(self) -> tuple[list[str], Floats]:
        engine, k = self._engine, self._engine.sample
        rows, speeds = engine.order, engine.speeds[engine.order, k]
        accelerations = np.nan_to_num(speeds - engine.speeds[rows, max(k - 1, 0)]) / self.fleet.timing.step
        motion = np.array([speeds, accelerations, engine.gaps[rows, k], np.append(np.nan, speeds[:-1])])
        names = [engine.followers[row].name for row in rows[1:].tolist()]
        if engine.is_ring:
            return names, motion[:, 1:]
        motion[GAP, 0] = np.nan
        return [engine.course.leader_name, *names], motion

    def step(self) -> None:
        self._engine.step()

    def run_to_end(self) -> None:
        self._engine.run_to_end(self._request.progress)

    def output(self) -> RunOutput:
        return measure_platoon(self._scenario, self._engine, self._request)
