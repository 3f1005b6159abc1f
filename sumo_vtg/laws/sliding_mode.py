"""Two spacing policies under one sliding-mode controller."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.laws.base import Law, Timing, compiled


def _slide(gap_error: float, speed_difference: float, slope: float, rate: float, step: float) -> float:
    # The sampled loop is stable above half of this floor.
    floor = step * (1 + rate * (slope + step / 2))
    return (rate * gap_error + speed_difference) / max(slope, floor)


@dataclass(frozen=True, kw_only=True)
class QuadraticSMC(Law):
    """The policy ``S = standstill + linear v + quadratic v²`` of Zhou and Peng: the paper's "VTG SMC"."""

    name: ClassVar[str] = "quadratic-smc"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill", "linear")

    standstill: float = 3.0  # m
    linear: float = 0.0019  # s
    quadratic: float = 0.0448  # s²/m
    rate: float = 2.0  # λ, 1/s

    def set_up(self, timing: Timing) -> None:
        self.step = timing.step

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float) -> float:
        wanted_gap = self.standstill + (self.linear + self.quadratic * speed) * speed
        slope = self.linear + 2 * self.quadratic * speed
        return _slide(gap - wanted_gap, leader_speed - speed, slope, self.rate, self.step)


@dataclass(frozen=True, kw_only=True)
class FDSMC(Law):
    """Greenshields' policy ``S = (standstill + length) / (1 - v / free_speed) - length``: "FD-VTG SMC".

    S diverges at the free speed, so it goes on as a straight line from where its slope is `max_slope`.
    """

    name: ClassVar[str] = "fd-smc"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill",)

    standstill: float = 3.0  # m
    length: float = 5.0  # m
    free_speed: float = 30.0  # m/s
    max_slope: float = 5.0  # s
    rate: float = 0.4  # λ, 1/s

    def set_up(self, timing: Timing) -> None:
        self.step = timing.step

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float) -> float:
        jam_spacing, free_speed = self.standstill + self.length, self.free_speed
        knee = max(free_speed * (1 - math.sqrt(jam_spacing / (free_speed * self.max_slope))), 0.0)
        room = 1 - min(speed, knee) / free_speed
        slope = jam_spacing / (free_speed * room * room)
        wanted_gap = jam_spacing / room - self.length + slope * max(speed - knee, 0.0)
        return _slide(gap - wanted_gap, leader_speed - speed, slope, self.rate, self.step)
