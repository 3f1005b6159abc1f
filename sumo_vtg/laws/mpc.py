"""A model predictive law with constraints, after Li et al. (2011). `mpc_problem.py` builds its quadratic program."""

import math
from dataclasses import dataclass, fields
from typing import ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Law, Timing
from sumo_vtg.laws.timing import lag_response, split_delay

_MOST_MOVES, _MOST_STEPS = 200, 20_000


@dataclass(frozen=True, kw_only=True)
class MPC(Law):
    """Plans its commands over a horizon, through the actuator's lag and delay, and carries out the first.

    The plan minimises the integral of ``gap_weight e² + speed_weight (vl - v)² + command_weight u² + jerk_weight j²``.
    Here e is the gap less ``standstill + time_gap v``, u the command, and j its rate of change. The limits on u are
    hard. Those on j and on the gap can be exceeded at a cost, but the gap must stay above 0. If no plan keeps it so,
    the law brakes fully, and counts that as a fallback.
    """

    name: ClassVar[str] = "mpc"
    runs_without_leader: ClassVar[bool] = True
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill", "speed_weight", "command_weight", "min_gap")

    time_gap: float = 1.0  # s; the wanted gap grows by this much per unit of speed
    standstill: float = 3.0  # m; the wanted gap at rest
    horizon: float = 5.0  # s
    move_time: float = 0.3  # s; the planned jerk changes this often
    fade_time: float = 2.0  # s; the leader's acceleration is taken to fade with this time constant
    gap_weight: float = 0.1  # 1/s⁴, so that each term of the cost is in m²/s⁴
    speed_weight: float = 1.0  # 1/s²
    command_weight: float = 1.0
    jerk_weight: float = 0.2  # s²
    accel: float = 3.0  # m/s²; the hard limits on the command
    decel: float = 5.0  # m/s²
    max_jerk: float = 2.5  # m/s³; a soft limit
    min_gap: float = 2.0  # m; a soft limit
    slack_weight: float = 100.0  # the cost of exceeding a soft limit by 1 m or 1 m/s³, which grows with the square

    def commands_needed(self, timing: Timing) -> int:
        return split_delay(timing.delay, timing.step)[0] + 2

    def set_up(self, timing: Timing) -> None:
        """Make this car's solver. It keeps its last solution, from which the next is found quickly."""
        from sumo_vtg.laws.mpc_problem import Solver

        moves = self.horizon / max(self.move_time, timing.step)
        if not timing.delay + timing.step < self.horizon <= _MOST_STEPS * timing.step or moves > _MOST_MOVES:
            raise InputError(
                f"{self.name}: horizon must be longer than the delay and a step, and at most {_MOST_MOVES} times "
                f"move_time and {_MOST_STEPS} steps."
            )
        self.solver = Solver(MPC(**{x.name: getattr(self, x.name) for x in fields(MPC)}), timing)
        self.sent = [0.0] * self.commands_needed(timing)  # m/s²; the past commands, newest first
        self.step, self.fraction = timing.step, split_delay(timing.delay, timing.step)[1]
        decay, mean = lag_response(timing.lag, timing.step)
        self.end_over_mean = decay / mean if mean else 0.0
        self.is_falling_back = False

    def acceleration(  # type: ignore[override]
        self,
        gap: float,
        speed: float,
        leader_speed: float,
        own_acceleration: float,
        leader_acceleration: float,
        last_command: float,
    ) -> float:
        sent = self.sent = [last_command, *self.sent[:-1]]
        if gap == math.inf:
            return 0.0
        # The measured acceleration is a mean over the last step, and the plan starts from its value at that step's end.
        acted = (1 - self.fraction) * sent[-2] + self.fraction * sent[-1]
        acting = acted + (own_acceleration - acted) * self.end_over_mean
        leader_acceleration = max(leader_acceleration, -leader_speed / self.fade_time)  # a leader does not reverse
        start = min(max(last_command, -self.decel), self.accel)  # the emergency brake may have gone beyond the limits
        jerk = self.solver.first_jerk([1.0, gap, speed, leader_speed, acting, leader_acceleration, start, *sent[:-1]])
        self.is_falling_back = jerk is None
        return -self.decel if jerk is None else start + self.step * jerk
