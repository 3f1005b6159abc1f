"""`robust-vtg` with shorter gaps in slow traffic, where a bottleneck's flow is decided."""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Timing, compiled
from sumo_vtg.laws.robust_vtg import RobustVTG, predict


@dataclass(frozen=True, kw_only=True)
class CompactVTG(RobustVTG):
    """The time gap rises smoothly from `low_time_gap` at `low_speed` to `robust-vtg`'s at `match_speed`."""

    name: ClassVar[str] = "compact-vtg"
    runs_without_leader: ClassVar[bool] = True

    low_time_gap: float = 0.7  # s; never less than the actuator allows
    low_speed: float = 20.0  # m/s
    match_speed: float = 30.0  # m/s

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low_speed >= self.match_speed:
            raise InputError(f"{self.name}: low_speed must be below match_speed.")

    def set_up(self, timing: Timing) -> None:
        super().set_up(timing)
        self.low = min(max(self.low_time_gap, self.shortest_time_gap), self.time_gap)

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float, last_command: float) -> float:
        gap, speed, acceleration = predict(self, gap, speed, leader_speed, last_command)
        gap += self.residual * (leader_speed - speed)
        speed = max(speed + self.residual * acceleration, 0.0)
        rise, span = self.time_gap - self.low, self.match_speed - self.low_speed
        x = min(max((speed - self.low_speed) / span, 0.0), 1.0)
        time_gap = self.low + rise * x**2 * (3 - 2 * x)
        wanted_gap = self.standstill + time_gap * speed
        slope = time_gap + speed * rise * 6 * x * (1 - x) / span
        speed_gain = (self.margin - self.k1 * (slope**2 - self.horizon**2)) / (2 * (slope - self.horizon))
        wanted = self.k1 * (gap - wanted_gap) + max(speed_gain, self.k2) * (leader_speed - speed)
        return acceleration + self.lead * (wanted - acceleration)
