"""This project's own law: `vtg`'s spacing, string-stable under lag and delay. Derived in the manual."""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InfeasibleError, InputError
from sumo_vtg.laws.base import SENT, STATE, Memory, Parameters, Timing, helper, lag_response, split_delay
from sumo_vtg.laws.ctg import CTG


@helper
def _predict(
    gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory
) -> tuple[float, float, float]:
    """Gap, speed and acceleration once the commands already sent have acted, the leader's speed held."""
    step, whole, fraction = p[4], int(p[5]), p[6]
    acted = (1 - fraction) * memory[SENT + whole] + fraction * memory[SENT + whole + 1]
    acceleration = acted + (memory[STATE] - acted) * p[7]
    memory[STATE] = acceleration
    for age in range(whole, -1, -1):
        span, decay, mean = (fraction * step, p[9], p[10]) if age == whole else (step, p[7], p[8])
        if span > 0:
            command = memory[SENT + age]
            speed = max(speed + span * (command + (acceleration - command) * mean), 0.0)
            gap += span * (leader_speed - speed)
            acceleration = command + (acceleration - command) * decay
    return gap, speed, acceleration


@dataclass(frozen=True, kw_only=True)
class RobustVTG(CTG):
    """`CTG` on a state predicted over the delay, with the speed gain that makes the string stable."""

    name: ClassVar[str] = "robust-vtg"
    may_be_zero: ClassVar[tuple[str, ...]] = (*CTG.may_be_zero, "assumed_lag", "assumed_delay")

    margin: float = 2.4  # 2 is the edge of string stability
    residual_lag: float = 0.15  # s; a longer lag is shortened to this
    assumed_lag: float | None = None  # s; by default the actuator's
    assumed_delay: float | None = None  # s; by default the actuator's

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.margin < 2:
            raise InputError(f"{self.name}: margin must be at least 2 for string stability, not {self.margin}.")
        self.pack(Timing(step=1e-3))

    def _assumed(self, timing: Timing) -> tuple[float, float]:
        return (
            timing.lag if self.assumed_lag is None else self.assumed_lag,
            timing.delay if self.assumed_delay is None else self.assumed_delay,
        )

    def commands_needed(self, timing: Timing) -> int:
        return split_delay(self._assumed(timing)[1], timing.step)[0] + 2

    def pack(self, timing: Timing) -> tuple[float, ...]:
        step = timing.step
        lag, delay = self._assumed(timing)
        residual = min(lag, self.residual_lag)
        horizon = delay + residual
        # The speed gain grows without bound as the horizon nears the time gap, and the sampled loop
        # bears only so much of it.
        room = self.time_gap - horizon
        needed = max(0.05, 0.6 * self.margin * step)
        if room < needed:
            shorter_step = " or the step (--set step=0.1)" if step > 0.1 else ""
            raise InfeasibleError(
                f"{self.name} cannot bear a delay of {delay:g} s with a lag of {lag:g} s at a {step:g} s "
                f"step: that needs a time gap of at least {horizon + needed:.2f} s, and it has "
                f"{self.time_gap:.2f} s. Raise law.time_gap, or shorten the delay{shorter_step}."
            )
        whole, fraction = split_delay(delay, step)
        decay, mean = lag_response(lag, step)
        lead = (1 - lag_response(residual, step)[0]) / (1 - decay)
        predictor = (step, whole, fraction, decay, mean, *lag_response(lag, fraction * step))
        gap_gain, time_gap = self.k1, self.time_gap
        speed_gain = max((self.margin - gap_gain * (time_gap**2 - horizon**2)) / (2 * room), self.k2)
        return (gap_gain, speed_gain, time_gap, self.standstill, *predictor, residual, lead)

    @staticmethod
    def kernel(gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory) -> float:
        gap_gain, speed_gain, time_gap, standstill, residual, lead = p[0], p[1], p[2], p[3], p[11], p[12]
        gap, speed, acceleration = _predict(gap, speed, leader_speed, p, memory)
        gap += residual * (leader_speed - speed)
        speed += residual * acceleration
        wanted = gap_gain * (gap - standstill - time_gap * speed) + speed_gain * (leader_speed - speed)
        return acceleration + lead * (wanted - acceleration)
