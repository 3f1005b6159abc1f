"""The PI controller with saturation of Stern et al. (2018)."""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Law, Timing, compiled

_FILTER_STEP = 0.1  # s; the filter's weights are per step of this length


@dataclass(frozen=True, kw_only=True)
class PISaturation(Law):
    """Damps waves by driving at the car's own recent mean speed.

    At a long gap it drives a little faster, to catch up. At a short gap it takes on the leader's speed. The commanded
    speed is smoothed by a filter, and the car approaches it in 0.1 s, or in one step if that is longer.
    """

    name: ClassVar[str] = "pi-saturation"
    runs_without_leader: ClassVar[bool] = True

    window: float = 38.0  # s; the car's speed is averaged over this long
    catch_up: float = 1.0  # m/s; the most that is added to the mean speed
    low_gap: float = 7.0  # m; catching up begins above this gap
    high_gap: float = 30.0  # m; from this gap on, all of `catch_up` is added
    safe_gap: float = 4.0  # m; below this gap, the car aims at the leader's speed alone
    blend_gap: float = 2.0  # m; over this much further gap, the aim moves from the leader's speed to the car's target

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low_gap >= self.high_gap or self.window > 3600:
            raise InputError(f"{self.name}: low_gap must be below high_gap, and window at most 3600 s.")

    def set_up(self, timing: Timing) -> None:
        """Make the circular buffer of the last `window` of speeds. `command` is the commanded speed in m/s."""
        self.speeds = [0.0] * max(round(self.window / timing.step), 1)
        self.steps, self.speed_sum, self.command = 0, 0.0, 0.0

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float, step: float) -> float:
        if self.steps == 0:
            self.command = speed
        oldest = self.steps % len(self.speeds)
        self.speed_sum += speed - self.speeds[oldest]
        self.speeds[oldest] = speed
        self.steps += 1
        mean_speed = self.speed_sum / min(self.steps, len(self.speeds))

        target = mean_speed + self.catch_up * _share(gap - self.low_gap, self.high_gap - self.low_gap)
        alpha = _share(gap - max(2 * (leader_speed - speed), self.safe_gap), self.blend_gap)
        beta = 1 - (alpha / 2) ** (step / _FILTER_STEP)
        self.command += beta * (alpha * target + (1 - alpha) * leader_speed - self.command)
        return (self.command - speed) / max(step, _FILTER_STEP)


def _share(part: float, whole: float) -> float:
    """Return `part / whole`, clipped to [0, 1]."""
    return min(max(part / whole, 0.0), 1.0)
