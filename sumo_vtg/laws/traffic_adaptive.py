"""The traffic-adaptive driving strategy of Kesting, Treiber, Schönhof and Helbing (2008)."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Timing, compiled
from sumo_vtg.laws.idm import IDM, idm_acceleration


@dataclass(frozen=True, kw_only=True)
class TrafficAdaptive(IDM):
    """An IDM whose time gap, acceleration and deceleration are multiplied by factors that follow the traffic's state.

    The car tells that state from its position, and from its speed against its own recent average. It follows more
    closely in a bottleneck and while it leaves a jam, and brakes earlier while it nears one.
    """

    name: ClassVar[str] = "traffic-adaptive"
    car_model: ClassVar[str | None] = None
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill", "bottleneck_start", "bottleneck_end")
    takes_bottleneck: ClassVar[bool] = True

    bottleneck_start: float | None = None  # m along the road; a built-in road gives both ends unless they are set
    bottleneck_end: float | None = None  # m
    averaging_time: float = 5.0  # s; the time constant of the speed's exponential average
    speed_change: float = 10 / 3.6  # m/s; a speed this far from the average means a jam's front
    jam_speed: float = 40 / 3.6  # m/s; an average below this means a jam
    leaving_time_gap: float = 0.5  # the factors while leaving a jam
    leaving_accel: float = 2.0
    bottleneck_time_gap: float = 0.7  # the factors in the bottleneck
    bottleneck_accel: float = 1.5
    nearing_decel: float = 0.7  # the factor while nearing a jam

    def __post_init__(self) -> None:
        super().__post_init__()
        start, end = self.bottleneck_start, self.bottleneck_end
        if (start is None) != (end is None) or (start or 0) > (end or 0):
            raise InputError(f"{self.name}: set bottleneck_start and bottleneck_end together, and the start first.")

    def set_up(self, timing: Timing) -> None:
        self.zone_start, self.zone_end = self.bottleneck_start or 0.0, self.bottleneck_end or 0.0
        self.weight = 1 - math.exp(-timing.step / self.averaging_time)
        self.average = math.nan  # m/s

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float, set_speed: float, position: float) -> float:
        self.average = speed if math.isnan(self.average) else self.average + self.weight * (speed - self.average)
        time_gap, accel, decel = self.time_gap, self.accel, self.decel
        if speed > self.average + self.speed_change:
            time_gap, accel = time_gap * self.leaving_time_gap, accel * self.leaving_accel
        elif self.zone_start <= position < self.zone_end:
            time_gap, accel = time_gap * self.bottleneck_time_gap, accel * self.bottleneck_accel
        elif self.average >= self.jam_speed and speed < self.average - self.speed_change:
            decel *= self.nearing_decel
        return idm_acceleration(self, gap, speed, leader_speed, set_speed, time_gap, accel, decel)
