"""A variant of `robust-vtg` with shorter gaps in slow traffic, where a bottleneck's flow is decided."""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Timing, compiled
from sumo_vtg.laws.robust_vtg import RobustVTG, predict


@dataclass(frozen=True, kw_only=True)
class CompactVTG(RobustVTG):
    """`RobustVTG` with a time gap that depends on the speed.

    The time gap is `low_time_gap` up to `low_speed`, and rises smoothly to `time_gap` at `match_speed`. The speed gain
    is chosen anew at each speed, so that the string stays stable.
    """

    name: ClassVar[str] = "compact-vtg"
    runs_without_leader: ClassVar[bool] = True

    low_time_gap: float = 0.7  # s; the time gap in slow traffic, raised where the actuator needs more
    low_speed: float = 20.0  # m/s; the time gap starts to rise above this speed
    match_speed: float = 30.0  # m/s; from this speed on, the time gap is `time_gap`

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low_speed >= self.match_speed:
            raise InputError(f"{self.name}: low_speed must be below match_speed.")

    def set_up(self, timing: Timing) -> None:
        """Set up `RobustVTG`, and find `low`: the time gap in s that slow traffic really gets with this actuator."""
        super().set_up(timing)
        self.low = min(max(self.low_time_gap, self.shortest_time_gap), self.time_gap)

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float, last_command: float) -> float:
        gap, speed, acceleration = predict(self, gap, speed, leader_speed, last_command)
        gap += self.residual * (leader_speed - speed)
        speed = max(speed + self.residual * acceleration, 0.0)
        rise, span = self.time_gap - self.low, self.match_speed - self.low_speed
        x = min(max((speed - self.low_speed) / span, 0.0), 1.0)
        time_gap = self.low + rise * x**2 * (3 - 2 * x)  # a smoothstep
        wanted_gap = self.standstill + time_gap * speed
        # The slope of the wanted gap over speed takes the time gap's place in the condition for string stability.
        slope = time_gap + speed * rise * 6 * x * (1 - x) / span
        speed_gain = (self.margin - self.k1 * (slope**2 - self.horizon**2)) / (2 * (slope - self.horizon))
        wanted = self.k1 * (gap - wanted_gap) + max(speed_gain, self.k2) * (leader_speed - speed)
        return acceleration + self.lead * (wanted - acceleration)
