"""Two laws that share one sliding-mode controller, and differ in the gap that they want at each speed."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.laws.base import Law, Timing, compiled


def _slide(gap_error: float, speed_difference: float, slope: float, rate: float, step: float) -> float:
    """Return the acceleration in m/s² that makes the gap error (m) decay at `rate` (1/s).

    `speed_difference` is the leader's speed less the car's in m/s. `slope` is the derivative of the wanted gap with
    respect to speed, in s.
    """
    # Dividing by a small slope would make the sampled loop unstable. It is stable above half of this floor.
    floor = step * (1 + rate * (slope + step / 2))
    return (rate * gap_error + speed_difference) / max(slope, floor)


@dataclass(frozen=True, kw_only=True)
class QuadraticSMC(Law):
    """Sliding-mode control with Zhou and Peng's quadratic spacing policy, which the paper calls "VTG SMC".

    The wanted gap at a speed v is ``S = standstill + linear v + quadratic v²``.
    """

    name: ClassVar[str] = "quadratic-smc"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill", "linear")

    standstill: float = 3.0  # m; the wanted gap at rest
    linear: float = 0.0019  # s; the coefficient of the speed
    quadratic: float = 0.0448  # s²/m; the coefficient of the speed squared
    rate: float = 2.0  # 1/s; λ, the rate at which a gap error decays

    def set_up(self, timing: Timing) -> None:
        self.step = timing.step

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float) -> float:
        wanted_gap = self.standstill + (self.linear + self.quadratic * speed) * speed
        slope = self.linear + 2 * self.quadratic * speed
        return _slide(gap - wanted_gap, leader_speed - speed, slope, self.rate, self.step)


@dataclass(frozen=True, kw_only=True)
class FDSMC(Law):
    """Sliding-mode control with the gaps of Greenshields' fundamental diagram, which the paper calls "FD-VTG SMC".

    The wanted gap at a speed v is ``S = (standstill + length) / (1 - v / free_speed) - length``. S diverges at the free
    speed, so it goes on as a straight line from where its slope is `max_slope`.
    """

    name: ClassVar[str] = "fd-smc"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill",)

    standstill: float = 3.0  # m; the wanted gap at rest
    length: float = 5.0  # m; the length of a car
    free_speed: float = 30.0  # m/s; the fundamental diagram's speed on an empty road
    max_slope: float = 5.0  # s; the wanted gap grows by at most this much per unit of speed
    rate: float = 0.4  # 1/s; λ, the rate at which a gap error decays

    def set_up(self, timing: Timing) -> None:
        self.step = timing.step

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float) -> float:
        jam_spacing, free_speed = self.standstill + self.length, self.free_speed
        # The speed at which the slope reaches `max_slope`.
        knee = max(free_speed * (1 - math.sqrt(jam_spacing / (free_speed * self.max_slope))), 0.0)
        room = 1 - min(speed, knee) / free_speed
        slope = jam_spacing / (free_speed * room * room)
        wanted_gap = jam_spacing / room - self.length + slope * max(speed - knee, 0.0)
        return _slide(gap - wanted_gap, leader_speed - speed, slope, self.rate, self.step)
