"""Safety and energy, summed up per vehicle as rows of the trajectory table go by."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, jit, jit_no_allocation
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import Measure

if TYPE_CHECKING:
    import pandas as pd

# The rows of a motion array. Gap and leader speed are NaN with no leader.
SPEED, ACCELERATION, GAP, LEADER_SPEED = range(4)
MOTION = ["speed", "acceleration", "gap", "leader_speed"]

TIME, DISTANCE, _WORK, _MIN_TTC, _TET, _MAX_DRAC, _MIN_GAP, _MAX_DECEL = range(8)
_SPEED_SQUARED, _JERK_SQUARED, _JERKS, _LAST_ACCELERATION, _UNKNOWN_STEPS = range(8, 13)
_FRESH = np.array([0, 0, 0, math.inf, 0, 0, math.inf, 0, 0, 0, 0, 0, 1])
_CLOSING = 1e-6  # m/s; less is rounding noise
_SHORTEST_TRIP = 50.0  # m; energy per distance says little about less


@jit
def time_to_collision(gap: float, speed: float, leader_speed: float) -> float:
    """Infinite unless the car closes in on a leader at a positive gap."""
    return gap / (speed - leader_speed) if gap > 0 and speed - leader_speed > _CLOSING else math.inf


@jit
def times_to_collision(motion: Floats) -> Floats:
    return np.array([time_to_collision(row[GAP], row[SPEED], row[LEADER_SPEED]) for row in motion.T])


@jit_no_allocation
def add_up(totals: Floats, vehicles: Integers, motion: Floats, span: float, threshold: float, reach: float) -> None:
    for i, car in enumerate(vehicles):
        speed, leader_speed = motion[SPEED, i], motion[LEADER_SPEED, i]
        force = 213 + 0.0861 * speed + 0.0027 * speed * speed + 1.03 * 1500 * motion[ACCELERATION, i]
        totals[car, TIME] += span
        totals[car, DISTANCE] += speed * span
        totals[car, _WORK] += max(force * speed, 0.0) * span
        totals[car, _SPEED_SQUARED] += speed * speed * span
        if totals[car, _UNKNOWN_STEPS]:
            totals[car, _UNKNOWN_STEPS] -= 1
        else:
            totals[car, _JERK_SQUARED] += ((motion[ACCELERATION, i] - totals[car, _LAST_ACCELERATION]) / span) ** 2
            totals[car, _JERKS] += 1
        totals[car, _LAST_ACCELERATION] = motion[ACCELERATION, i]
        if -motion[ACCELERATION, i] > totals[car, _MAX_DECEL]:
            totals[car, _MAX_DECEL] = -motion[ACCELERATION, i]
        if not motion[GAP, i] <= reach:
            continue
        totals[car, _MIN_GAP] = min(totals[car, _MIN_GAP], motion[GAP, i])
        ttc = time_to_collision(motion[GAP, i], speed, leader_speed)
        if ttc < math.inf:
            totals[car, _MIN_TTC] = min(totals[car, _MIN_TTC], ttc)
            totals[car, _MAX_DRAC] = max(totals[car, _MAX_DRAC], (speed - leader_speed) / (2 * ttc))
            if ttc < threshold:
                totals[car, _TET] += span


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else math.nan


def _least(values: Floats) -> float:
    least = float(values.min(initial=math.inf))
    return least if least < math.inf else math.nan


class Totals:
    """Running sums for each vehicle. Its memory does not depend on how long a vehicle drives."""

    def __init__(self, measure: Measure) -> None:
        self.numbers: dict[str, int] = {}
        self._measure, self.limits = measure, (measure.ttc_threshold, measure.range)
        self.sums = np.tile(_FRESH, (64, 1))

    def number(self, vehicle: str) -> int:
        number = self.numbers.setdefault(vehicle, len(self.numbers))
        if number == len(self.sums):
            self.sums = np.vstack([self.sums, np.tile(_FRESH, (number, 1))])
        return number

    def restart(self, number: int) -> None:
        """A car has appeared with an unknown acceleration, from which no jerk can be taken."""
        self.sums[number, _UNKNOWN_STEPS] = 2

    def add(self, vehicles: Integers, motion: Floats, span: float) -> None:
        """Count each column of `motion` for `span` seconds."""
        add_up(self.sums, vehicles, motion, span, *self.limits)

    def _columns(self) -> dict[str, Floats]:
        totals = self.sums[: len(self.numbers)]
        distance, min_ttc = totals[:, DISTANCE], totals[:, _MIN_TTC]
        trip = np.where(distance >= _SHORTEST_TRIP, distance, np.nan)
        return {
            "time_s": totals[:, TIME],
            "distance_m": distance,
            "min_ttc_s": np.where(np.isfinite(min_ttc), min_ttc, np.nan),
            "tet_s": totals[:, _TET],
            "max_drac_m_s2": totals[:, _MAX_DRAC],
            "energy_kwh_100km": totals[:, _WORK] / (36 * trip),
            "min_gap_m": np.where(np.isfinite(totals[:, _MIN_GAP]), totals[:, _MIN_GAP], np.nan),
            "max_decel_m_s2": totals[:, _MAX_DECEL],
        }

    def vehicles(self, laws: Mapping[str, str]) -> pd.DataFrame:
        """A row per vehicle. `laws` says who drove it."""
        import pandas as pd

        drivers = [laws.get(name, HUMAN) for name in self.numbers]
        return pd.DataFrame({"vehicle": list(self.numbers), "law": drivers, **self._columns()})

    def measures(self, chosen: Any = slice(None)) -> dict[str, float]:
        """The figures of all vehicles, or of those that `chosen` indexes."""
        totals = self.sums[: len(self.numbers)][chosen]
        energies = self._columns()["energy_kwh_100km"][chosen]
        mean_speed, square = (_ratio(totals[:, key].sum(), totals[:, TIME].sum()) for key in (DISTANCE, _SPEED_SQUARED))
        return {
            "mean_speed_m_s": mean_speed,
            "speed_std_m_s": math.sqrt(max(square - mean_speed**2, 0.0)),
            "rms_jerk_m_s3": math.sqrt(_ratio(totals[:, _JERK_SQUARED].sum(), totals[:, _JERKS].sum())),
            "min_ttc_s": _least(totals[:, _MIN_TTC]),
            "mean_min_ttc_s": _ratio(np.minimum(totals[:, _MIN_TTC], self._measure.ttc_cap).sum(), len(totals)),
            "tet_s": float(totals[:, _TET].sum()),
            "max_drac_m_s2": float(totals[:, _MAX_DRAC].max(initial=0)),
            "energy_kwh_100km": _ratio(totals[:, _WORK].sum() / 36, totals[:, DISTANCE].sum()),
            "mean_energy_kwh_100km": _ratio(np.nansum(energies), np.isfinite(energies).sum()),
            "min_gap_m": _least(totals[:, _MIN_GAP]),
            "max_decel_m_s2": float(totals[:, _MAX_DECEL].max()) if len(totals) else math.nan,
        }

    def group_measures(self, groups: Mapping[str, Any]) -> dict[str, float]:
        """TTC, gap, braking, jerk and energy of each group, under keys such as ``acc_min_ttc_s``."""
        return {
            f"{group}_{key}": value
            for group, chosen in groups.items()
            for key, value in self.measures(np.array(chosen, dtype=bool)).items()
            if any(word in key for word in ("ttc", "energy", "gap", "decel", "jerk"))
        }
