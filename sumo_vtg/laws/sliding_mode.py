"""Two spacing policies under one sliding-mode controller."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.laws.base import Law, Memory, Parameters, Timing, helper


@helper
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

    def pack(self, timing: Timing) -> tuple[float, ...]:
        return (*super().pack(timing), timing.step)

    @staticmethod
    def kernel(gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory) -> float:
        standstill, linear, quadratic, rate, step = p[0], p[1], p[2], p[3], p[4]
        wanted = standstill + (linear + quadratic * speed) * speed
        return _slide(gap - wanted, leader_speed - speed, linear + 2 * quadratic * speed, rate, step)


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

    def pack(self, timing: Timing) -> tuple[float, ...]:
        return (*super().pack(timing), timing.step)

    @staticmethod
    def kernel(gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory) -> float:
        standstill, length, free_speed, max_slope, rate, step = p[0], p[1], p[2], p[3], p[4], p[5]
        jam_spacing = standstill + length
        knee = max(free_speed * (1 - math.sqrt(jam_spacing / (free_speed * max_slope))), 0.0)
        room = 1 - min(speed, knee) / free_speed
        slope = jam_spacing / (free_speed * room * room)
        wanted = jam_spacing / room - length + slope * max(speed - knee, 0.0)
        return _slide(gap - wanted, leader_speed - speed, slope, rate, step)
