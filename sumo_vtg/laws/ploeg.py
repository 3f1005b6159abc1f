"""The cooperative law of Ploeg et al. (2011), with a fallback for when the radio is silent."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sumo_vtg.laws.base import Law, Timing, compiled


@dataclass(frozen=True, kw_only=True)
class Ploeg(Law):
    """Cooperative cruise control, which receives the leader's command by radio and so can keep a short time gap.

    ``h du/dt = -u + kp (gap - standstill - h v) + kd (vl - v - h a) + ul``

    Here u is the car's command, v its speed, a its acceleration and h its time gap. vl and ul are the leader's speed
    and command. With no recent message, the law falls back to ``u = kp (gap - standstill - h v) + (vl - v) / h``, while
    h grows to `fallback_time_gap`.
    """

    name: ClassVar[str] = "ploeg"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill", "kd")

    time_gap: float = 0.5  # s; the time gap while messages arrive
    kp: float = 0.2  # 1/s²; the gain on the gap error
    kd: float = 0.7  # 1/s; the gain on the gap error's rate of change
    standstill: float = 2.0  # m; the wanted gap at rest
    timeout: float = 1.0  # s; an older message counts as none
    fallback_time_gap: float = 1.2  # s; the time gap without messages
    time_gap_rate: float = 0.1  # s/s; how fast the time gap moves between the two

    def set_up(self, timing: Timing) -> None:
        self.h = self.time_gap  # s; the time gap in use
        self.followed_for = 0.0  # s; how long the law has been following a leader
        self.is_falling_back = False
        self.carried_over = 0.0  # m/s²; it fades, so that the command does not jump as the fallback begins

    @compiled
    def acceleration(
        self,
        gap: float,
        speed: float,
        leader_speed: float,
        own_acceleration: float,
        last_command: float,
        radio_command: float,
        radio_age: float,
        step: float,
    ) -> float:
        is_heard = radio_age <= self.timeout + 1e-9
        longest = self.time_gap if is_heard else max(self.fallback_time_gap, self.time_gap)
        if self.followed_for < self.timeout:  # the first message may be on its way, so keep the present time gap
            self.h = min(max((gap - self.standstill) / max(speed, 0.01), self.time_gap), longest)
        else:
            self.h += min(max(longest - self.h, -self.time_gap_rate * step), self.time_gap_rate * step)
        h, u = self.h, last_command
        gap_error = gap - self.standstill - h * speed
        if is_heard:
            target = self.kp * gap_error + self.kd * (leader_speed - speed - h * own_acceleration) + radio_command
            command = u + step / h * (target - u)
        else:
            command = self.kp * gap_error + (leader_speed - speed) / h
            if self.followed_for and not self.is_falling_back:
                self.carried_over = u - command
            self.carried_over *= math.exp(-step / self.time_gap)
            command += self.carried_over
        self.followed_for += step
        self.is_falling_back = not is_heard
        return command
