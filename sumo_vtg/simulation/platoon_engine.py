"""A scenario that runs in the platoon engine."""

import numpy as np

from sumo_vtg.errors import InputError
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
            course, self._scenario, request.own_seed, may_end_early=True, senses_all_inputs=request.is_stepped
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

    def sense(self, humans: bool) -> SensedCars:
        engine, controlled = self._engine, self.controlled_rows()
        rows = engine.order[1:].tolist() if humans else list(controlled.values())
        names, laws = [engine.followers[row].name for row in rows], [engine.followers[row].label for row in rows]
        if not humans:
            return SensedCars(names, laws, self.fleet.cars[rows])
        records = np.concatenate([engine.leader_record(), self.fleet.cars[rows]])
        return SensedCars([engine.course.leader_name, *names], [LEADER, *laws], records)

    def step(self) -> None:
        self._engine.step()

    def run_to_end(self) -> None:
        self._engine.run_to_end(self._request.progress)

    def output(self) -> RunOutput:
        return measure_platoon(self._scenario, self._engine, self._request)
