"""The constant time gap law of Milanés and Shladover."""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.laws.base import Law, compiled


@dataclass(frozen=True, kw_only=True)
class CTG(Law):
    """Keeps a gap that grows in proportion to the speed. The defaults are a fit to a BMW X5.

    ``a = k1 (gap - standstill - time_gap v) + k2 (vl - v)``, where v is the car's speed and vl its leader's.

    >>> round(CTG().acceleration(gap=20.0, speed=21.0, leader_speed=20.0), 4)
    -0.5132
    """

    name: ClassVar[str] = "ctg"
    car_model: ClassVar[str] = "ctg"
    may_be_zero: ClassVar[tuple[str, ...]] = ("k2", "standstill")

    k1: float = 0.145114  # 1/s²; the gain on the gap error
    k2: float = 0.031171  # 1/s; the gain on the speed difference to the leader
    time_gap: float = 0.967697  # s; the wanted gap grows by this much per unit of speed
    standstill: float = 3.0  # m; the wanted gap at rest

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float) -> float:
        return self.k1 * (gap - self.standstill - self.time_gap * speed) + self.k2 * (leader_speed - speed)
