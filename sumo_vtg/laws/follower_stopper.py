"""The FollowerStopper of Stern et al. (2018)."""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Law, Timing, compiled


@dataclass(frozen=True, kw_only=True)
class FollowerStopper(Law):
    """Drives at `desired_speed`, and slows across three gap boundaries that widen while it closes in.

    The original commands a speed. Here the car approaches that speed in `response_time`.
    """

    name: ClassVar[str] = "follower-stopper"

    desired_speed: float = 30.0  # m/s
    stop_gap: float = 4.5  # m
    follow_gap: float = 5.25  # m
    free_gap: float = 6.0  # m
    stop_decel: float = 1.5  # m/s²
    follow_decel: float = 1.0  # m/s²
    free_decel: float = 0.5  # m/s²
    response_time: float = 0.1  # s; never less than a step

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.stop_gap < self.follow_gap < self.free_gap:
            raise InputError(f"{self.name}: stop_gap < follow_gap < free_gap must hold.")
        if not self.stop_decel >= self.follow_decel >= self.free_decel:
            raise InputError(f"{self.name}: stop_decel ≥ follow_decel ≥ free_decel must hold.")

    def set_up(self, timing: Timing) -> None:
        vars(self)["response_time"] = max(self.response_time, timing.step)

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float) -> float:
        closing = max(speed - leader_speed, 0.0) ** 2 / 2
        stop = self.stop_gap + closing / self.stop_decel
        follow = self.follow_gap + closing / self.follow_decel
        free = self.free_gap + closing / self.free_decel
        matched = min(max(leader_speed, 0.0), self.desired_speed)
        if gap <= follow:
            target = matched * max(gap - stop, 0.0) / (follow - stop)
        else:
            target = matched + (self.desired_speed - matched) * min((gap - follow) / (free - follow), 1.0)
        return (target - speed) / self.response_time
