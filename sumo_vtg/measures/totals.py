"""Safety and energy measures, kept as running totals per vehicle so that no trajectories need to be stored.

TTC is the time to collision, TET the time spent with a TTC below a threshold, and DRAC the deceleration that is needed
to avoid a crash.
"""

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

# The rows of a motion array, which has the shape (4, samples) and SI units. With no leader, the last two are NaN.
SPEED, ACCELERATION, GAP, LEADER_SPEED = range(4)
MOTION = ["speed", "acceleration", "gap", "leader_speed"]

# The columns of the totals, which have a row per vehicle and SI units. _WORK is the traction energy in J.
# _SPEED_SQUARED is an integral over time, and _JERK_SQUARED a sum over _JERK_COUNT steps. _STEPS_WITHOUT_JERK counts
# the coming steps that give no jerk, because the acceleration before them is not known.
TIME, DISTANCE, _WORK, _MIN_TTC, _TET, _MAX_DRAC, _MIN_GAP, _MAX_DECEL = range(8)
_SPEED_SQUARED, _JERK_SQUARED, _JERK_COUNT, _LAST_ACCELERATION, _STEPS_WITHOUT_JERK = range(8, 13)
_INITIAL_TOTALS = np.array([0, 0, 0, math.inf, 0, 0, math.inf, 0, 0, 0, 0, 0, 1])
_MIN_CLOSING_SPEED = 1e-6  # m/s; less is rounding noise
_SHORTEST_TRIP = 50.0  # m; on a shorter trip, the energy per distance says little


@jit
def time_to_collision(gap: float, speed: float, leader_speed: float) -> float:
    """Return the time to collision in s. It is infinite unless the car closes in on a leader at a positive gap."""
    return gap / (speed - leader_speed) if gap > 0 and speed - leader_speed > _MIN_CLOSING_SPEED else math.inf


@jit
def times_to_collision(motion: Floats) -> Floats:
    """Return the time to collision in s for each column of a motion array."""
    return np.array([time_to_collision(row[GAP], row[SPEED], row[LEADER_SPEED]) for row in motion.T])


@jit
def traction_force(speed: Any, acceleration: Any) -> Any:
    """Return the paper's traction force in N for a car of 1500 kg. It takes numbers or arrays, in SI units."""
    return 213 + 0.0861 * speed + 0.0027 * speed * speed + 1.03 * 1500 * acceleration


@jit_no_allocation
def add_up(
    totals: Floats, vehicles: Integers, motion: Floats, span: float, ttc_threshold: float, leader_range: float
) -> None:
    """Add each column of `motion`, lasting `span` seconds, to the row of `totals` that `vehicles` gives for it.

    A TTC below `ttc_threshold` (s) counts towards the TET. A leader further away than `leader_range` (m) is ignored.
    """
    for i, car in enumerate(vehicles):
        speed, leader_speed = motion[SPEED, i], motion[LEADER_SPEED, i]
        force = traction_force(speed, motion[ACCELERATION, i])
        totals[car, TIME] += span
        totals[car, DISTANCE] += speed * span
        totals[car, _WORK] += max(force * speed, 0.0) * span
        totals[car, _SPEED_SQUARED] += speed * speed * span
        if totals[car, _STEPS_WITHOUT_JERK]:
            totals[car, _STEPS_WITHOUT_JERK] -= 1
        else:
            totals[car, _JERK_SQUARED] += ((motion[ACCELERATION, i] - totals[car, _LAST_ACCELERATION]) / span) ** 2
            totals[car, _JERK_COUNT] += 1
        totals[car, _LAST_ACCELERATION] = motion[ACCELERATION, i]
        if -motion[ACCELERATION, i] > totals[car, _MAX_DECEL]:
            totals[car, _MAX_DECEL] = -motion[ACCELERATION, i]
        if not motion[GAP, i] <= leader_range:  # also true for NaN, where there is no leader
            continue
        totals[car, _MIN_GAP] = min(totals[car, _MIN_GAP], motion[GAP, i])
        ttc = time_to_collision(motion[GAP, i], speed, leader_speed)
        if ttc < math.inf:
            totals[car, _MIN_TTC] = min(totals[car, _MIN_TTC], ttc)
            totals[car, _MAX_DRAC] = max(totals[car, _MAX_DRAC], (speed - leader_speed) / (2 * ttc))
            if ttc < ttc_threshold:
                totals[car, _TET] += span


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else math.nan


def _finite_min(values: Floats) -> float:
    """Return the smallest value, or NaN if there is none below infinity."""
    least = float(values.min(initial=math.inf))
    return least if least < math.inf else math.nan


class Totals:
    """Running totals for each vehicle. The memory that they take does not depend on how long a vehicle drives.

    `numbers` gives each vehicle's row in the array `sums`, which has spare rows at its end.
    """

    def __init__(self, measure: Measure) -> None:
        self.numbers: dict[str, int] = {}
        self._measure, self.limits = measure, (measure.ttc_threshold, measure.range)
        self.sums = np.tile(_INITIAL_TOTALS, (64, 1))

    def number(self, vehicle: str) -> int:
        """Return the vehicle's row in `sums`. A new vehicle gets the next free row, which may replace the array."""
        number = self.numbers.setdefault(vehicle, len(self.numbers))
        if number == len(self.sums):
            self.sums = np.vstack([self.sums, np.tile(_INITIAL_TOTALS, (number, 1))])
        return number

    def forget_acceleration(self, number: int) -> None:
        """Note that a car has appeared with an unknown acceleration, so that its next two steps give no jerk."""
        self.sums[number, _STEPS_WITHOUT_JERK] = 2

    def add(self, vehicles: Integers, motion: Floats, span: float) -> None:
        """Count each column of `motion` for `span` seconds. `vehicles` holds the number of each column's vehicle."""
        add_up(self.sums, vehicles, motion, span, *self.limits)

    def _columns(self) -> dict[str, Floats]:
        """Return each measure as an array with one value per vehicle, which is NaN where it is not defined."""
        totals = self.sums[: len(self.numbers)]
        distance, min_ttc = totals[:, DISTANCE], totals[:, _MIN_TTC]
        trip = np.where(distance >= _SHORTEST_TRIP, distance, np.nan)
        return {
            "time_s": totals[:, TIME],
            "distance_m": distance,
            "min_ttc_s": np.where(np.isfinite(min_ttc), min_ttc, np.nan),
            "tet_s": totals[:, _TET],
            "max_drac_m_s2": totals[:, _MAX_DRAC],
            "energy_kwh_100km": totals[:, _WORK] / (36 * trip),  # 1 kWh per 100 km is 36 J/m
            "min_gap_m": np.where(np.isfinite(totals[:, _MIN_GAP]), totals[:, _MIN_GAP], np.nan),
            "max_decel_m_s2": totals[:, _MAX_DECEL],
        }

    def vehicles(self, laws: Mapping[str, str]) -> pd.DataFrame:
        """Return a row of measures per vehicle. `laws` names each one's law; any other vehicle is human-driven."""
        import pandas as pd

        drivers = [laws.get(name, HUMAN) for name in self.numbers]
        return pd.DataFrame({"vehicle": list(self.numbers), "law": drivers, **self._columns()})

    def measures(self, chosen: Any = slice(None)) -> dict[str, float]:
        """Return the measures over all vehicles, or over those that the NumPy index `chosen` selects by number."""
        totals = self.sums[: len(self.numbers)][chosen]
        energies = self._columns()["energy_kwh_100km"][chosen]
        mean_speed, square = (_ratio(totals[:, key].sum(), totals[:, TIME].sum()) for key in (DISTANCE, _SPEED_SQUARED))
        return {
            "mean_speed_m_s": mean_speed,
            "speed_std_m_s": math.sqrt(max(square - mean_speed**2, 0.0)),
            "rms_jerk_m_s3": math.sqrt(_ratio(totals[:, _JERK_SQUARED].sum(), totals[:, _JERK_COUNT].sum())),
            "min_ttc_s": _finite_min(totals[:, _MIN_TTC]),
            "mean_min_ttc_s": _ratio(np.minimum(totals[:, _MIN_TTC], self._measure.ttc_cap).sum(), len(totals)),
            "tet_s": float(totals[:, _TET].sum()),
            "max_drac_m_s2": float(totals[:, _MAX_DRAC].max(initial=0)),
            "energy_kwh_100km": _ratio(totals[:, _WORK].sum() / 36, totals[:, DISTANCE].sum()),
            "mean_energy_kwh_100km": _ratio(np.nansum(energies), np.isfinite(energies).sum()),
            "min_gap_m": _finite_min(totals[:, _MIN_GAP]),
            "max_decel_m_s2": float(totals[:, _MAX_DECEL].max()) if len(totals) else math.nan,
        }

    def group_measures(self, groups: Mapping[str, Any]) -> dict[str, float]:
        """Return the measures of TTC, gap, braking, jerk and energy per group, under keys such as ``acc_min_ttc_s``.

        `groups` maps each group's name to a mask with one boolean per vehicle.
        """
        return {
            f"{group}_{key}": value
            for group, chosen in groups.items()
            for key, value in self.measures(np.array(chosen, dtype=bool)).items()
            if any(word in key for word in ("ttc", "energy", "gap", "decel", "jerk"))
        }
