"""The FollowerStopper of Stern et al. (2018)."""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Law, Timing, compiled


@dataclass(frozen=True, kw_only=True)
class FollowerStopper(Law):
    """Damps waves by driving at a steady `desired_speed`, and slowing down only when the gap gets short.

    Three boundaries on the gap set the target speed. It is 0 up to the stop boundary, rises to the leader's speed at
    the follow boundary, and reaches `desired_speed` at the free boundary. While the car closes in at a speed w, each
    boundary moves out by the braking distance w² / (2 decel), with its own deceleration.

    The original commands a speed. Here the car approaches that speed in `response_time`.
    """

    name: ClassVar[str] = "follower-stopper"

    desired_speed: float = 30.0  # m/s; meant to be a speed that the traffic can hold
    stop_gap: float = 4.5  # m; the stop boundary while the car is not closing in
    follow_gap: float = 5.25  # m; the follow boundary, likewise
    free_gap: float = 6.0  # m; the free boundary, likewise
    stop_decel: float = 1.5  # m/s²; the deceleration that moves the stop boundary
    follow_decel: float = 1.0  # m/s²; the same for the follow boundary
    free_decel: float = 0.5  # m/s²; the same for the free boundary
    response_time: float = 0.1  # s; the time constant for reaching the target speed, never less than a step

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
