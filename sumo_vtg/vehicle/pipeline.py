"""The car around every law: sensor, radio, cruise, limits, emergency brake, safety filter, delay and lag."""

import math

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, jit_inline
from sumo_vtg.common.methods import call_method
from sumo_vtg.laws.compiling import EXCHANGE
from sumo_vtg.vehicle.safety_filter import filtered

_NUMBERS = (
    *("cruise_gain", "top_speed", "range", "accel", "decel", "emergency_decel", "emergency_trigger"),
    *("margin", "safe_decel", "leader_decel", "recovery_decel"),  # the safety filter's
    "reaction_time",  # s; after this, at the latest, a full brake has the effect of one without lag
    *("delay_fraction", "lag_decay", "lag_mean"),
    "acting",  # m/s²; what the actuator gives now
    "demand",  # m/s²; of a law that Python has worked out
    "next_speed",  # m/s; what the last command should lead to
    "radio_loss",
)
_COUNTS = (
    *("method", "block"),  # the addresses of a compiled law, or 0
    "delay_steps",
    "radio_steps",  # from sending a message to hearing it
    "heard_from",  # a number for the leader that the radio is tuned to
    "silent_steps",  # since the last message; -1 before the first
    *("following_steps", "fallback_steps", "watched_steps", "filtered_steps"),
)
_FLAGS = (
    "runs_without_leader",
    "has_free_road_term",
    "looks_around",
    "can_fall_back",
    "sends",
    "has_filter",
    "is_recovering",
    "is_ballistic",
)
CAR = np.dtype(
    [
        *EXCHANGE.descr,
        *((name, float) for name in _NUMBERS),
        *((name, np.int64) for name in _COUNTS),
        ("radio_random", np.uint64),
        *((name, bool) for name in _FLAGS),
    ],
    align=True,
)
Cars = NDArray[np.void]


@jit_inline
def see(car: np.void, time: float, gap: float, speed: float, leader_speed: float, limit: float) -> None:
    """The first half of a step. `gap` is NaN with no leader; `limit` is the road's speed limit."""
    if not gap <= car["range"]:
        gap, leader_speed = math.inf, speed
    car["time"], car["gap"], car["speed"], car["leader_speed"] = time, gap, speed, leader_speed
    car["set_speed"] = min(car["top_speed"], limit)


@jit_inline
def look_around(
    car: np.void, own_acceleration: float, leader_acceleration: float, follower_gap: float, follower_speed: float
) -> None:
    """After `see`, for a law that wants more. `follower_gap` is NaN where nobody follows."""
    car["own_acceleration"] = own_acceleration
    car["leader_acceleration"] = leader_acceleration if car["gap"] < math.inf else 0.0
    is_followed = follower_gap <= car["range"]
    car["follower_gap"] = follower_gap if is_followed else math.inf
    car["follower_speed"] = follower_speed if is_followed else car["speed"]


@jit_inline
def _is_lost(car: np.void) -> bool:
    """By SplitMix64, so that a car's losses depend on its own seed alone."""
    bits = car["radio_random"] = car["radio_random"] + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53 < car["radio_loss"]


@jit_inline
def listen(car: np.void, leader: int, message: float) -> None:
    """After `see`. `message` is the leader's that is due now, or NaN."""
    is_lost = _is_lost(car)
    if leader != car["heard_from"] or car["gap"] == math.inf:
        car["heard_from"], car["silent_steps"], car["radio_command"] = leader, -1, 0.0
    if car["gap"] < math.inf and not (is_lost or math.isnan(message)):
        car["silent_steps"], car["radio_command"] = 0, message
    elif car["silent_steps"] >= 0:
        car["silent_steps"] += 1
    age = (car["radio_steps"] + car["silent_steps"]) * car["step"]
    car["radio_age"] = age if car["silent_steps"] >= 0 else math.inf


@jit_inline
def act(car: np.void, sent: Floats, row: int) -> float:
    """The second half of a step: the next speed. `sent[row]` holds the car's past commands, newest first."""
    gap, speed, leader_speed = car["gap"], car["speed"], car["leader_speed"]
    following, command = gap < math.inf, car["demand"]
    if car["method"] and (following or car["runs_without_leader"]):
        command = call_method(car["method"], car["block"], car, gap, speed, leader_speed)
    if following and math.isnan(command):
        return math.nan
    if car["can_fall_back"] and following:
        car["following_steps"] += 1
        car["fallback_steps"] += car["is_falling_back"] != 0
    if not car["has_free_road_term"]:
        cruise = car["cruise_gain"] * (car["set_speed"] - speed)
        command = min(command, cruise) if following else cruise
    command = min(max(command, -car["decel"]), car["accel"])
    if speed > leader_speed and speed * speed - leader_speed * leader_speed >= 2 * car["emergency_trigger"] * gap:
        command = -car["emergency_decel"]
    if car["has_filter"]:
        wanted, command = command, filtered(car, sent, row, command) if following else command
        car["watched_steps"] += 1
        car["filtered_steps"] += command < wanted

    car["last_command"] = older = command
    for age in range(car["delay_steps"] + 1):
        command, older, sent[row, age] = older, sent[row, age], older
    delayed = (1 - car["delay_fraction"]) * command + car["delay_fraction"] * older
    error = car["acting"] - delayed
    car["acting"] = delayed + error * car["lag_decay"]
    next_speed = car["next_speed"] = max(speed + car["step"] * (delayed + error * car["lag_mean"]), 0.0)
    return next_speed
