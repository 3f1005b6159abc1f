"""Driving a law behind many manoeuvres in one call of the platoon engine."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sumo_vtg.common.compiled import Floats, jit
from sumo_vtg.errors import LawError, ResultWarning
from sumo_vtg.platoon.course import Course, Follower
from sumo_vtg.platoon.engine import PlatoonEngine
from sumo_vtg.platoon.lineup import line_up
from sumo_vtg.platoon.manoeuvre import ManoeuvreCase, corners
from sumo_vtg.search.manoeuvres import Bounds, Manoeuvre
from sumo_vtg.settings.choice import LawChoice

SPEED_BANDS = 24
_MOST_SAMPLES = 5_000_000  # of all cars in one call


class Approaches(NamedTuple):
    """How close the followers came. Each array has a row per manoeuvre, and a column per band of a follower's speed."""

    gaps: Floats
    """The least gap in m at such a speed, or infinity if no follower had it."""
    times: Floats
    """When that was, in s."""


@jit
def _closest_by_speed(
    gaps: Floats, speeds: Floats, time: Floats, platoons: int, top_speed: float
) -> tuple[Floats, Floats]:
    least, when = np.full((platoons, SPEED_BANDS), np.inf), np.zeros((platoons, SPEED_BANDS))
    for row in range(len(gaps)):
        platoon = row * platoons // len(gaps)
        for k in range(len(time)):
            band = min(int(speeds[row, k] / top_speed * SPEED_BANDS), SPEED_BANDS - 1)
            if gaps[row, k] < least[platoon, band]:
                least[platoon, band], when[platoon, band] = gaps[row, k], time[k]
    return least, when


class ManoeuvreRunner:
    """Drives the scenario's platoon behind any manoeuvres, each exactly as `run` would with its default seed."""

    def __init__(self, scenario: ManoeuvreCase, law: LawChoice) -> None:
        self._scenario, self._law, self._time = scenario, law, scenario.sample_times(scenario.duration)
        self._platoons: dict[float, list[Follower]] = {}
        self.count = 0
        """The number of manoeuvres that have been driven."""
        # One law for all cars may keep its state by their names, which all platoons share.
        goes_by_names = any(x.needs.form == "arrays" and "vehicle" in x.needs.inputs for x in law.members)
        cars = scenario.followers or len(scenario.cars) or 4
        self._most_at_once = 1 if goes_by_names else max(_MOST_SAMPLES // (len(self._time) * cars), 1)

    def _platoon(self, speed: float) -> list[Follower]:
        """Return the followers in equilibrium at a speed. All speeds share their laws, to set those up once."""
        if speed not in self._platoons:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResultWarning)  # the run of the worst manoeuvre gives its own
                cars = line_up(self._scenario, self._law, speed, {})
            first = next(iter(self._platoons.values()), cars)
            self._platoons[speed] = [replace(car, law=same.law) for car, same in zip(cars, first, strict=True)]
        return self._platoons[speed]

    def drive(self, manoeuvres: Sequence[Manoeuvre], bounds: Bounds) -> Approaches:
        if len(manoeuvres) <= self._most_at_once and (found := self._drive_together(manoeuvres, bounds)):
            self.count += len(manoeuvres)
            return found
        half = len(manoeuvres) // 2
        halves = self.drive(manoeuvres[:half], bounds), self.drive(manoeuvres[half:], bounds)
        return Approaches(*map(np.concatenate, zip(*halves, strict=True)))

    def _drive_together(self, manoeuvres: Sequence[Manoeuvre], bounds: Bounds) -> Approaches | None:
        """Return None if the law has failed behind one of several, since that stops them all."""
        speeds = np.array([np.interp(self._time, *corners(*each, bounds.top_speed)) for each in manoeuvres])
        followers = [car for each in manoeuvres for car in self._platoon(each.speed)]
        engine = PlatoonEngine(Course(self._time, speeds, followers), self._scenario, may_end_early=True)
        engine.noise[:] = np.tile(engine.noise[: len(followers) // len(manoeuvres)], (len(manoeuvres), 1, 1))
        try:
            engine.run_to_end()
        except LawError as error:
            if manoeuvres[1:]:
                return None
            raise LawError(f"{error} {bounds.describe(manoeuvres[0])}") from error
        if manoeuvres[1:] and engine.sample < len(self._time) - 1:
            return None
        gaps, speeds, time = engine.gaps[: len(followers)], engine.speeds, self._time[: engine.sample + 1]
        return Approaches(*_closest_by_speed(gaps, speeds, time, len(manoeuvres), bounds.top_speed))
