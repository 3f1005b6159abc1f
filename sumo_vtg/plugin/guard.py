"""The compiled part of driving: keeping SUMO's safe speed out of the law's way, and telling when it was not."""

import math

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, jit_inline, jit_no_allocation
from sumo_vtg.measures.totals import ACCELERATION, GAP, LEADER_SPEED, SPEED
from sumo_vtg.plugin.traffic import LEADER_DECEL

_NUMBERS = (
    *(
        "command",
        "tau",
        "own_tau",
        "shortest_tau",
        "accel",
        "decel",
        "own_decel",
        "emergency_decel",
        "min_gap",
        "limit",
    ),
    "allowance",  # m/s²; the most that SUMO's driver would accelerate while making room
    "speed_behind_leader",  # m/s; the safe speed, where SUMO was asked for it
    "signal_decel",  # m/s²; what a signal just ahead may demand, where that is above the car's own `decel`
    "user_until",  # s; the time of the last step that a user's command covers
    *("speed", "gap", "leader_speed", "leader_decel"),  # when the command was given
)
_FLAGS = (
    *("is_guarded", "has_floor"),  # the speed mode's bits for the safe speed and for `decel`
    "is_krauss",
    "is_left_to_sumo",  # for the coming step, as the guard needs more than `decel`
    "is_decel_due",  # SUMO has another value than `decel`: one for a single step, or an old one
    "braked_for_road",  # in the last step it was left to SUMO, which braked for something other than the leader
)
CAR = np.dtype([*((name, float) for name in _NUMBERS), *((name, bool) for name in _FLAGS)], align=True)
Cars = NDArray[np.void]

UNSEEN, LEADER, ACCEL_LIMIT, BRAKING_LIMIT, SPEED_LIMIT = range(5)
"""The causes of an override that a car's own numbers show, and none."""

FAILED = -1
SAME = 1e-6  # m/s
UNKNOWN = -math.inf
"""In place of a wish that was not read, or is no wish to make room."""
_EASING = 10.0  # m/s³
_TAU_GRID = 0.05  # s; coarse, so that tau is seldom set


@jit_inline
def _longest_tau(car: np.void, next_speed: float, step: float, ballistic: bool) -> float:
    """The `tau` at which Krauss's safe speed equals `next_speed`."""
    if math.isnan(car["gap"]) or next_speed <= 0:
        return math.inf
    speed, leader_speed, decel = car["speed"], car["leader_speed"], car["decel"]
    leader_decel, room = max(decel, car["leader_decel"]), car["gap"] - car["min_gap"]
    if not ballistic:
        leader_stops_in = max(leader_speed * (leader_speed / leader_decel - step) / 2, 0.0)
        stops_in = max(next_speed * (next_speed / decel - step) / 2, 0.0)
        return (room + leader_stops_in - stops_in) / next_speed
    # There the car keeps its acceleration for tau, and then brakes.
    acceleration = max((next_speed - speed) / step, -0.999 * decel)
    room = (room + leader_speed**2 / (2 * leader_decel) - speed**2 / (2 * decel)) / (1 + acceleration / decel)
    if room <= 0:
        return 0.0
    square = speed**2 + 2 * acceleration * room
    return 2 * room / (speed + math.sqrt(square)) if square > 0 else math.inf


@jit_inline
def _cause(car: np.void, speed: float, step: float, ballistic: bool) -> int:
    acceleration = (speed - car["speed"]) / step
    if speed > car["command"] and not car["is_left_to_sumo"]:
        return BRAKING_LIMIT if abs(acceleration + car["emergency_decel"]) < SAME else UNSEEN
    if abs(acceleration - car["accel"]) < SAME:
        return ACCEL_LIMIT
    if abs(speed - car["limit"]) < SAME:
        return SPEED_LIMIT
    if car["is_krauss"] and _longest_tau(car, speed + 0.01, step, ballistic) < car["tau"] + _TAU_GRID:
        return LEADER
    return SPEED_LIMIT if speed > car["limit"] and abs(acceleration + car["decel"]) < SAME else UNSEEN


@jit_no_allocation
def review(
    cars: Cars,
    rows: Integers,
    index: Integers,
    motion: Floats,
    time: float,
    step: float,
    ballistic: bool,
    inputs: Floats,
    out: Integers,
) -> tuple[int, int]:
    """Fill in the pipeline's inputs, and list in `out` the cars that did not drive their command, over their causes.

    Returns their number, and that of the cars that drove a user's command.
    """
    overridden = commanded = 0
    for i, at in enumerate(index):
        car = cars[rows[i]]
        inputs[0, i], inputs[1, i], inputs[2, i] = motion[GAP, at], motion[SPEED, at], motion[LEADER_SPEED, at]
        inputs[3, i] = car["limit"]
        if math.isnan(car["command"]):
            continue
        if car["user_until"] > time - 1.001 * step:
            commanded += 1
        elif abs(motion[SPEED, at] - car["command"]) > SAME:
            out[0, overridden], out[1, overridden] = i, _cause(car, motion[SPEED, at], step, ballistic)
            overridden += 1
    return overridden, commanded


@jit_inline
def _make_room(car: np.void, command: float, wish: float, acceleration: float, step: float) -> float:
    """The command, lowered where SUMO's driver slows down for a lane change.

    SUMO tells a wish only where it was below the command, and only for the step just driven. So its
    acceleration is carried on, and eased off until SUMO asks again.
    """
    car["allowance"] += _EASING * step
    is_slower = wish > UNKNOWN and max(wish, 0.0) < car["speed"] - SAME
    if is_slower and acceleration > SAME - car["decel"] and not math.isnan(car["command"]):
        car["allowance"] = acceleration + (max(wish, 0.0) - car["speed"]) / step
    return min(command, max(car["speed"] + car["allowance"] * step, 0.0))


@jit_inline
def _fitting_tau(car: np.void, next_speed: float, step: float, ballistic: bool) -> float:
    longest = _longest_tau(car, next_speed, step, ballistic)
    return min(max(np.floor(longest / _TAU_GRID - 0.4) * _TAU_GRID, car["shortest_tau"]), car["own_tau"])


@jit_inline
def _fit_decel(car: np.void, step: float, ballistic: bool) -> None:
    """Behind a leader with a higher `decel` the safe gap is long at any `tau`. Then count on braking as hard."""
    before, car["decel"] = car["decel"], max(car["own_decel"], car["signal_decel"])
    if car["is_guarded"] and car["leader_decel"] > car["decel"]:
        margin = _TAU_GRID * (4 if before > car["decel"] else 1)  # so that it seldom switches
        if _longest_tau(car, car["command"], step, ballistic) < car["shortest_tau"] + margin:
            car["decel"] = max(min(car["leader_decel"], car["emergency_decel"]), car["decel"])
    car["is_decel_due"] |= car["decel"] != before


@jit_inline
def _may_brake_hard(car: np.void, wish: float, acceleration: float, step: float, ballistic: bool) -> bool:
    """Whether the law or the guard may need more than `decel`, or did in the last step."""
    floor = car["speed"] - car["decel"] * step
    if car["is_decel_due"] or car["is_left_to_sumo"]:
        return True
    if not car["has_floor"] or floor <= 0:
        return False
    if car["command"] < floor - SAME * step:
        return True
    spare = (_longest_tau(car, floor, step, ballistic) - car["tau"]) * floor  # m
    is_close = car["gap"] < car["min_gap"] or spare < car["decel"] * step**2 / 4 + 0.01  # SUMO brakes in whole steps
    return car["is_guarded"] and (is_close or (acceleration < SAME - car["decel"] and wish < car["speed"] - SAME))


@jit_no_allocation
def settle(
    cars: Cars,
    rows: Integers,
    index: Integers,
    motion: Floats,
    commands: Floats,
    wishes: Floats,
    time: float,
    step: float,
    ballistic: bool,
    out: Integers,
) -> tuple[int, int, int]:
    """Make `commands` final. List in the rows of `out` the cars whose `tau` has changed, and that need a closer look.

    The latter get NaN in `commands`. Returns the number of cars that make room, and the lengths of those lists; or,
    if a law has given NaN, `FAILED`, 0 and that car's place.
    """
    yielding = retuned = special = 0
    for i, at in enumerate(index):
        car, acceleration = cars[rows[i]], motion[ACCELERATION, at]
        wish = wishes[i] if len(wishes) else UNKNOWN
        if math.isnan(commands[i]):
            return FAILED, 0, i
        car["speed"], car["gap"] = motion[SPEED, at], motion[GAP, at]
        car["leader_speed"], car["leader_decel"] = motion[LEADER_SPEED, at], motion[LEADER_DECEL, at]
        car["braked_for_road"] = car["is_left_to_sumo"] and car["speed"] < car["speed_behind_leader"] - SAME
        is_users = car["user_until"] > time - 0.001 * step
        if is_users:
            # Its tau goes back to the car's own as the gap opens, without itself braking the car.
            car["command"], car["allowance"] = commands[i], math.inf
            tau = max(_fitting_tau(car, car["speed"], step, ballistic), car["tau"])
        else:
            command = _make_room(car, commands[i], wish, acceleration, step)
            yielding += command < commands[i]
            car["command"] = commands[i] = command
            _fit_decel(car, step, ballistic)
            tau = _fitting_tau(car, command, step, ballistic)
        if tau < car["tau"] or tau > car["tau"] + 1.5 * _TAU_GRID or tau == car["own_tau"] != car["tau"]:
            car["tau"], out[0, retuned] = tau, i
            retuned += 1
        if is_users or _may_brake_hard(car, wish, acceleration, step, ballistic):
            out[1, special], commands[i] = i, math.nan
            special += 1
    return yielding, retuned, special
