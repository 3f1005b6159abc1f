"""The Intelligent Driver Model of Treiber, Hennecke and Helbing."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.laws.base import Law, compiled


@dataclass(frozen=True, kw_only=True)
class IDM(Law):
    """A model of a human driver, who aims at the lower of `desired_speed` and the car's set speed.

    ``a = accel (1 - (v / v0)^delta - (wanted_gap / gap)²)``, where v is the car's speed and v0 the one that it aims at.
    The wanted gap is ``standstill + time_gap v``, plus a term for braking while the car closes in.
    """

    name: ClassVar[str] = "idm"
    car_model: ClassVar[str | None] = "idm"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill",)
    has_free_road_term: ClassVar[bool] = True

    standstill: float = 2.0  # m; the wanted gap at rest
    time_gap: float = 1.29  # s; the wanted gap grows by this much per unit of speed
    desired_speed: float = 33.0  # m/s; the speed on a free road
    delta: float = 4.0  # the larger this exponent, the later the acceleration fades towards the desired speed
    accel: float = 1.7  # m/s²; the greatest acceleration
    decel: float = 3.0  # m/s²; the comfortable deceleration

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float, set_speed: float) -> float:
        return idm_acceleration(self, gap, speed, leader_speed, set_speed, self.time_gap, self.accel, self.decel)


def idm_acceleration(
    law: IDM,
    gap: float,
    speed: float,
    leader_speed: float,
    set_speed: float,
    time_gap: float,
    accel: float,
    decel: float,
) -> float:
    """Return the model's acceleration in m/s², with the last three arguments in place of the law's own parameters."""
    desired_speed = max(min(law.desired_speed, set_speed), 0.01)
    braking = (speed - leader_speed) / (2 * math.sqrt(accel * decel))
    wanted_gap = law.standstill + max(speed * (time_gap + braking), 0.0)
    return accel * (1 - (max(speed, 0.0) / desired_speed) ** law.delta - (wanted_gap / max(gap, 0.01)) ** 2)
