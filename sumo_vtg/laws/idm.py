"""The Intelligent Driver Model of Treiber, Hennecke and Helbing."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.laws.base import Law, compiled


@dataclass(frozen=True, kw_only=True)
class IDM(Law):
    """The human driver. It aims at the lower of `desired_speed` and the car's set speed."""

    name: ClassVar[str] = "idm"
    car_model: ClassVar[str] = "idm"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill",)
    has_free_road_term: ClassVar[bool] = True

    standstill: float = 2.0  # m
    time_gap: float = 1.29  # s
    desired_speed: float = 33.0  # m/s
    delta: float = 4.0
    accel: float = 1.7  # m/s²
    decel: float = 3.0  # m/s²

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float, set_speed: float) -> float:
        desired_speed = max(min(self.desired_speed, set_speed), 0.01)
        braking = (speed - leader_speed) / (2 * math.sqrt(self.accel * self.decel))
        wanted_gap = self.standstill + max(speed * (self.time_gap + braking), 0.0)
        return self.accel * (1 - (max(speed, 0.0) / desired_speed) ** self.delta - (wanted_gap / max(gap, 0.01)) ** 2)
