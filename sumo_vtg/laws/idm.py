"""The Intelligent Driver Model of Treiber, Hennecke and Helbing."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.laws.base import SET_SPEED, Law, Memory, Parameters


@dataclass(frozen=True, kw_only=True)
class IDM(Law):
    """The human driver. It aims at the lower of `desired_speed` and the car's set speed."""

    name: ClassVar[str] = "idm"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill",)
    has_free_road_term: ClassVar[bool] = True

    standstill: float = 2.0  # m
    time_gap: float = 1.29  # s
    desired_speed: float = 33.0  # m/s
    delta: float = 4.0
    accel: float = 1.7  # m/s²
    decel: float = 3.0  # m/s²

    @staticmethod
    def kernel(gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory) -> float:
        standstill, time_gap, delta, accel, decel = p[0], p[1], p[3], p[4], p[5]
        desired_speed = max(min(p[2], memory[SET_SPEED]), 0.01)
        braking = (speed - leader_speed) / (2 * math.sqrt(accel * decel))
        wanted = standstill + max(speed * (time_gap + braking), 0.0)
        return accel * (1 - (max(speed, 0.0) / desired_speed) ** delta - (wanted / max(gap, 0.01)) ** 2)
