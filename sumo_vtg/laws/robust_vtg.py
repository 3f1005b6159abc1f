"""This project's own law, which keeps `vtg`'s equilibrium gap and is string-stable under lag and delay.

It is derived in docs/robust-vtg.md.
"""

from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.errors import InfeasibleError, InputError
from sumo_vtg.laws.base import Timing, compiled
from sumo_vtg.laws.ctg import CTG
from sumo_vtg.laws.timing import lag_response, split_delay


@dataclass(frozen=True, kw_only=True)
class RobustVTG(CTG):
    """`CTG` that compensates for the actuator, with a speed gain that is chosen to make the string stable.

    The law predicts the gap and the speed for the moment at which its next command will act, which takes the delay out
    of the car's own loop. A lead filter shortens the lag to `residual_lag`. The speed gain follows from `margin`, and
    is never below `k2`.
    """

    name: ClassVar[str] = "robust-vtg"
    runs_without_leader: ClassVar[bool] = True
    may_be_zero: ClassVar[tuple[str, ...]] = (*CTG.may_be_zero, "assumed_lag", "assumed_delay")

    margin: float = 2.4  # the value that the speed gain gives to the string stability condition; 2 is its edge
    residual_lag: float = 0.15  # s; a longer lag is shortened to this
    assumed_lag: float | None = None  # s; the lag that the law compensates for, by default the actuator's
    assumed_delay: float | None = None  # s; the delay that the law compensates for, by default the actuator's

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.margin < 2:
            raise InputError(f"{self.name}: margin must be at least 2 for string stability, not {self.margin}.")
        self._set_up_copy(Timing(step=1e-3))  # refuses a time gap that is too short even at a tiny step

    def _assumed(self, timing: Timing) -> tuple[float, float]:
        """Return the lag and the delay in s that the law compensates for."""
        return (
            timing.lag if self.assumed_lag is None else self.assumed_lag,
            timing.delay if self.assumed_delay is None else self.assumed_delay,
        )

    def commands_needed(self, timing: Timing) -> int:
        return split_delay(self._assumed(timing)[1], timing.step)[0] + 2

    def set_up(self, timing: Timing) -> None:
        """Work out the speed gain, the lead filter and the model of the actuator for this step, lag and delay.

        Raise `InfeasibleError` if the time gap is too short for them.
        """
        step = self.step = timing.step
        lag, delay = self._assumed(timing)
        self.residual = min(lag, self.residual_lag)
        horizon = self.horizon = delay + self.residual  # s; the car acts on what it saw this long ago
        # The speed gain grows without bound as the horizon nears the time gap, and the sampled loop
        # is stable only up to some gain.
        room = self.time_gap - horizon
        needed = max(0.05, 0.6 * self.margin * step)
        self.shortest_time_gap = horizon + needed
        if room < needed:
            shorter_step = " or the step (--set step=0.1)" if step > 0.1 else ""
            raise InfeasibleError(
                f"{self.name} cannot bear a delay of {delay:g} s with a lag of {lag:g} s at a {step:g} s "
                f"step: that needs a time gap of at least {horizon + needed:.2f} s, and it has "
                f"{self.time_gap:.2f} s. Raise law.time_gap, or shorten the delay{shorter_step}."
            )
        self.speed_gain = max((self.margin - self.k1 * (self.time_gap**2 - horizon**2)) / (2 * room), self.k2)
        self.whole_steps, self.fraction = split_delay(delay, step)
        self.decay, self.mean = lag_response(lag, step)
        self.part_decay, self.part_mean = lag_response(lag, self.fraction * step)
        # The lead filter's gain, which is about lag / residual.
        self.lead = (1 - lag_response(self.residual, step)[0]) / (1 - self.decay)
        self.sent = [0.0] * self.commands_needed(timing)  # m/s²; the past commands, newest first
        self.acting = 0.0  # m/s²; what the actuator gives now

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float, last_command: float) -> float:
        gap, speed, acceleration = predict(self, gap, speed, leader_speed, last_command)
        gap += self.residual * (leader_speed - speed)
        speed += self.residual * acceleration
        wanted = self.k1 * (gap - self.standstill - self.time_gap * speed) + self.speed_gain * (leader_speed - speed)
        return acceleration + self.lead * (wanted - acceleration)


def predict(
    law: RobustVTG, gap: float, speed: float, leader_speed: float, last_command: float
) -> tuple[float, float, float]:
    """Predict the gap (m), speed (m/s) and acceleration (m/s²) for when the commands already sent have acted.

    The leader is taken to hold its speed. Call this exactly once per step: it also records `last_command` in
    `law.sent`, and advances the law's model of the actuator.
    """
    sent, whole = law.sent, law.whole_steps
    for age in range(whole + 2):
        sent[age], last_command = last_command, sent[age]
    acted = (1 - law.fraction) * sent[whole] + law.fraction * sent[whole + 1]
    acceleration = law.acting = acted + (law.acting - acted) * law.decay
    for age in range(whole, -1, -1):
        span, decay, mean = law.step, law.decay, law.mean
        if age == whole:
            span, decay, mean = law.fraction * law.step, law.part_decay, law.part_mean
        if span > 0:
            speed = max(speed + span * (sent[age] + (acceleration - sent[age]) * mean), 0.0)
            gap += span * (leader_speed - speed)
            acceleration = sent[age] + (acceleration - sent[age]) * decay
    return gap, speed, acceleration
