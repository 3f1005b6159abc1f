"""`robust-vtg` with shorter gaps in slow traffic, where a bottleneck's flow is decided."""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Timing, compiled
from sumo_vtg.laws.robust_vtg import RobustVTG, predict


@dataclass(frozen=True, kw_only=True)
class CompactVTG(RobustVTG):
    """The gap is ``standstill + low_time_gap v + curve v²``, which is `robust-vtg`'s at rest and at `match_speed`."""

    name: ClassVar[str] = "compact-vtg"
    runs_without_leader: ClassVar[bool] = True

    low_time_gap: float = 0.55  # s; never less than the actuator allows
    match_speed: float = 30.0  # m/s

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low_time_gap > self.time_gap:
            raise InputError(f"{self.name}: low_time_gap must be at most time_gap.")

    def set_up(self, timing: Timing) -> None:
        super().set_up(timing)
        self.linear = max(self.low_time_gap, self.shortest_time_gap)
        self.curve = (self.time_gap - self.linear) / self.match_speed

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float, last_command: float) -> float:
        gap, speed, acceleration = predict(self, gap, speed, leader_speed, last_command)
        gap += self.residual * (leader_speed - speed)
        speed = max(speed + self.residual * acceleration, 0.0)
        wanted_gap = self.standstill + (self.linear + self.curve * speed) * speed
        slope = self.linear + 2 * self.curve * speed
        speed_gain = (self.margin - self.k1 * (slope**2 - self.horizon**2)) / (2 * (slope - self.horizon))
        wanted = self.k1 * (gap - wanted_gap) + max(speed_gain, self.k2) * (leader_speed - speed)
        return acceleration + self.lead * (wanted - acceleration)
