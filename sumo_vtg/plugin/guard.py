"""Fitting `tau` and `decel`, so that SUMO's safe speed, "the guard", lets a law's commands through.

The guard caps every command. These compiled functions keep it out of the law's way, and tell when it was in the way.
They work on one record for each controlled car, and `commands.py` makes the TraCI calls that they ask for.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, jit_inline
from sumo_vtg.measures.totals import ACCELERATION, GAP, LEADER_SPEED, SPEED
from sumo_vtg.plugin.traffic import LEADER_DECEL

_NUMBERS = (
    "command",  # m/s; the speed that was last commanded, or NaN before the first
    "tau",  # s; the value that SUMO has now
    "own_tau",  # s; the longest that `tau` may be
    "shortest_tau",  # s
    "accel",  # m/s²
    "decel",  # m/s²; the value that SUMO should have, but for single steps of harder braking
    "own_decel",  # m/s²; that of the car's type
    "emergency_decel",  # m/s²
    "min_gap",  # m
    "allowed_speed",  # m/s
    "sumo_desired_speed",  # m/s; what SUMO's own driver would have driven in the last step, or `UNKNOWN`
    "yielding_accel",  # m/s²; the most that SUMO's driver would accelerate while making room for a lane change
    "speed_behind_leader",  # m/s; the safe speed, where SUMO was asked for it
    "signal_decel",  # m/s²; what a signal just ahead may demand, where that is above the car's own `decel`
    "user_until",  # s; the time of the last step that a user's command covers
    # The car's situation when the command was given:
    "speed",  # m/s
    "gap",  # m, or NaN with no leader
    "leader_speed",  # m/s
    "leader_decel",  # m/s²
)
_FLAGS = (
    "is_guarded",  # its speed mode has the bit for the safe speed
    "has_decel_limit",  # its speed mode has the bit for `decel`
    "is_krauss",
    "feels_slope",
    "is_left_to_sumo",  # SUMO's driver has the coming step, since the guard needs more than `decel`
    "must_reset_decel",  # SUMO has another value than `decel`: one for a single step, or an old one
    "braked_for_road",  # in the last step it was left to SUMO, which braked for something other than the leader
)
GUARD_RECORD = np.dtype([(name, float) for name in _NUMBERS] + [(name, bool) for name in _FLAGS], align=True)
GuardRecords = NDArray[np.void]

OTHER_CAUSE, LEADER, ACCEL_LIMIT, BRAKING_LIMIT, SPEED_LIMIT = range(5)
"""The causes of an override that a car's own record shows. For `OTHER_CAUSE`, the road must be looked at."""

NEW_TAU, SEND_SINGLY = range(2)
"""The rows of the lists that `prepare_commands` fills in."""

TOLERANCE = 1e-6
"""Speeds in m/s, or accelerations in m/s², that differ by less than this are the same."""
UNKNOWN = -math.inf
"""Stands for a desired speed that was not read, or that has nothing to do with a lane change."""
_YIELD_RELEASE_JERK = 10.0  # m/s³; how fast a car stops yielding once SUMO no longer asks for it
_TAU_GRID = 0.05  # s; coarse, so that tau is seldom set


@jit_inline
def _longest_tau(car: np.void, next_speed: float, step: float, ballistic: bool) -> float:
    """Return the `tau` at which Krauss's safe speed equals `next_speed`."""
    if math.isnan(car["gap"]) or next_speed <= 0:
        return math.inf
    speed, leader_speed, decel = car["speed"], car["leader_speed"], car["decel"]
    leader_decel, room = max(decel, car["leader_decel"]), car["gap"] - car["min_gap"]
    if not ballistic:
        leader_stops_in = max(leader_speed * (leader_speed / leader_decel - step) / 2, 0.0)
        stops_in = max(next_speed * (next_speed / decel - step) / 2, 0.0)
        return (room + leader_stops_in - stops_in) / next_speed
    # Under the ballistic update, the car keeps its acceleration for tau, and then brakes.
    acceleration = max((next_speed - speed) / step, -0.999 * decel)
    room = (room + leader_speed**2 / (2 * leader_decel) - speed**2 / (2 * decel)) / (1 + acceleration / decel)
    if room <= 0:
        return 0.0
    square = speed**2 + 2 * acceleration * room
    return 2 * room / (speed + math.sqrt(square)) if square > 0 else math.inf


@jit_inline
def _override_cause(car: np.void, speed: float, step: float, ballistic: bool) -> int:
    """Return why the car drove `speed`, and not its command."""
    acceleration = (speed - car["speed"]) / step
    if speed > car["command"] and not car["is_left_to_sumo"]:
        return BRAKING_LIMIT if abs(acceleration + car["emergency_decel"]) < TOLERANCE else OTHER_CAUSE
    if abs(acceleration - car["accel"]) < TOLERANCE:
        return ACCEL_LIMIT
    if abs(speed - car["allowed_speed"]) < TOLERANCE:
        return SPEED_LIMIT
    if car["is_krauss"] and _longest_tau(car, speed + 0.01, step, ballistic) < car["tau"] + _TAU_GRID:
        return LEADER
    return SPEED_LIMIT if speed > car["allowed_speed"] and abs(acceleration + car["decel"]) < TOLERANCE else OTHER_CAUSE


@jit_inline
def find_overrides(
    cars: GuardRecords,
    rows: Integers,
    index: Integers,
    motion: Floats,
    time: float,
    step: float,
    ballistic: bool,
    found: Integers,
) -> tuple[int, int]:
    """Compare the speeds that these cars have just driven with their commands.

    The first row of `found` gets the places in `rows` of the cars that SUMO overrode, and the second row the causes.
    Returns their number, and the number of cars that drove a user's command.
    """
    overridden = by_user = 0
    for i, at in enumerate(index):
        car = cars[rows[i]]
        if math.isnan(car["command"]):
            continue
        if car["user_until"] > time - 1.001 * step:
            by_user += 1
        elif abs(motion[SPEED, at] - car["command"]) > TOLERANCE:
            found[0, overridden], found[1, overridden] = i, _override_cause(car, motion[SPEED, at], step, ballistic)
            overridden += 1
    return overridden, by_user


@jit_inline
def _yield_to_lane_change(car: np.void, command: float, acceleration: float, step: float) -> float:
    """Return the command, lowered where SUMO's driver slows down for a lane change.

    SUMO tells its driver's desired speed only where that was below the command, and only for the step just driven. So
    its acceleration is carried on, and eased off until SUMO asks again.
    """
    desired = car["sumo_desired_speed"]
    car["yielding_accel"] += _YIELD_RELEASE_JERK * step
    is_slower = desired > UNKNOWN and max(desired, 0.0) < car["speed"] - TOLERANCE
    if is_slower and acceleration > TOLERANCE - car["decel"] and not math.isnan(car["command"]):
        car["yielding_accel"] = acceleration + (max(desired, 0.0) - car["speed"]) / step
    return min(command, max(car["speed"] + car["yielding_accel"] * step, 0.0))


@jit_inline
def _fitting_tau(car: np.void, next_speed: float, step: float, ballistic: bool) -> float:
    """Return the longest `tau` on the grid, within the car's bounds, at which the guard allows `next_speed`."""
    longest = _longest_tau(car, next_speed, step, ballistic)
    return min(max(np.floor(longest / _TAU_GRID - 0.4) * _TAU_GRID, car["shortest_tau"]), car["own_tau"])


@jit_inline
def _fit_decel(car: np.void, step: float, ballistic: bool) -> None:
    """Raise the car's `decel` to its leader's if needed: behind a harder brake, the safe gap is long at any `tau`."""
    before, car["decel"] = car["decel"], max(car["own_decel"], car["signal_decel"])
    if car["is_guarded"] and car["leader_decel"] > car["decel"]:
        margin = _TAU_GRID * (4 if before > car["decel"] else 1)  # so that it seldom switches
        if _longest_tau(car, car["command"], step, ballistic) < car["shortest_tau"] + margin:
            car["decel"] = max(min(car["leader_decel"], car["emergency_decel"]), car["decel"])
    car["must_reset_decel"] |= car["decel"] != before


@jit_inline
def _may_brake_hard(car: np.void, acceleration: float, step: float, ballistic: bool) -> bool:
    """Return True if the law or the guard may need more than `decel`, or needed more in the last step."""
    slowest = car["speed"] - car["decel"] * step
    if car["must_reset_decel"] or car["is_left_to_sumo"]:
        return True
    if not car["has_decel_limit"] or slowest <= 0:
        return False
    if car["command"] < slowest - TOLERANCE * step:
        return True
    spare = (_longest_tau(car, slowest, step, ballistic) - car["tau"]) * slowest  # m
    is_close = car["gap"] < car["min_gap"] or spare < car["decel"] * step**2 / 4 + 0.01  # SUMO brakes in whole steps
    sumo_wants_more = acceleration < TOLERANCE - car["decel"] and car["sumo_desired_speed"] < car["speed"] - TOLERANCE
    return car["is_guarded"] and (is_close or sumo_wants_more)


@jit_inline
def prepare_commands(
    cars: GuardRecords,
    rows: Integers,
    index: Integers,
    motion: Floats,
    speeds: Floats,
    time: float,
    step: float,
    ballistic: bool,
    found: Integers,
) -> tuple[int, int, int]:
    """Turn the pipeline's next `speeds` into commands, in place, and fit each car's `tau` and `decel` to its command.

    `found[NEW_TAU]` gets the places in `rows` of the cars whose `tau` has changed. `found[SEND_SINGLY]` gets those of
    the cars that may brake hard or that a user commands. Their speeds become NaN, and are not sent with the others.
    Returns the number of cars that yield to a lane change, and the lengths of those two lists.
    """
    yielding = new_taus = singles = 0
    for i, at in enumerate(index):
        car, acceleration = cars[rows[i]], motion[ACCELERATION, at]
        car["speed"], car["gap"] = motion[SPEED, at], motion[GAP, at]
        car["leader_speed"], car["leader_decel"] = motion[LEADER_SPEED, at], motion[LEADER_DECEL, at]
        car["braked_for_road"] = car["is_left_to_sumo"] and car["speed"] < car["speed_behind_leader"] - TOLERANCE
        is_users = car["user_until"] > time - 0.001 * step
        if is_users:
            # Its tau goes back to the car's own as the gap opens, without itself braking the car.
            car["command"], car["yielding_accel"] = speeds[i], math.inf
            tau = max(_fitting_tau(car, car["speed"], step, ballistic), car["tau"])
        else:
            command = _yield_to_lane_change(car, speeds[i], acceleration, step)
            yielding += command < speeds[i]
            car["command"] = speeds[i] = command
            _fit_decel(car, step, ballistic)
            tau = _fitting_tau(car, command, step, ballistic)
        if tau < car["tau"] or tau > car["tau"] + 1.5 * _TAU_GRID or tau == car["own_tau"] != car["tau"]:
            car["tau"], found[NEW_TAU, new_taus] = tau, i
            new_taus += 1
        if is_users or _may_brake_hard(car, acceleration, step, ballistic):
            found[SEND_SINGLY, singles], speeds[i] = i, math.nan
            singles += 1
    return yielding, new_taus, singles
