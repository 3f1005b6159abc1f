"""The car around every law: sensor, radio, cruise, limits, emergency brake, safety filter, delay and lag.

Both engines drive a car by these functions, in this order: `sense`, then for a law that wants more
`sense_surroundings` and `receive_message`, and then `act`. They work on the car's record.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, jit_inline
from sumo_vtg.laws.jit.calls import EXCHANGE, call_method
from sumo_vtg.vehicle.safety_filter import filtered

_NUMBERS = (
    "cruise_gain",  # 1/s
    "top_speed",  # m/s; the driver's set speed, which the road's limit may lower
    "fitted_speed",  # m/s; the set speed in the fit of a car that has a `limit_gain`, and else 0
    "limit_gain",  # 1/s
    "range",  # m; of the sensor
    # The limits, in m/s²:
    "accel",
    "decel",
    "emergency_decel",
    "emergency_trigger",
    # The safety filter's settings:
    "margin",  # m
    "safe_decel",  # m/s²
    "leader_decel",  # m/s²
    "recovery_decel",  # m/s²
    "reaction_time",  # s; after this, at the latest, a full brake has the effect of one without lag
    # The actuator, as `split_delay` and `lag_response` give it:
    "delay_fraction",
    "lag_decay",
    "lag_mean",
    "acting",  # m/s²; what the actuator gives now
    "law_answer",  # m/s²; of a law that Python has worked out
    "caller_answer",  # m/s²; what the caller of `Simulation.step` has given in the law's place
    "asked",  # m/s²; the last answer that went into the pipeline, or NaN if there was none
    "next_speed",  # m/s; what the last command should lead to
    "least_speed",  # m/s; below this the car stands
    "radio_loss",  # the share of messages that are lost
)
_COUNTS = (
    "method",  # the address of a compiled law's machine code, or 0
    "block",  # the address of that law's attributes
    "delay_steps",
    "radio_steps",  # from sending a message to hearing it
    "heard_from",  # a number for the leader that the radio is tuned to
    "silent_steps",  # since the last message; -1 before the first
    "following_steps",  # with a leader, for a law that can fall back
    "fallback_steps",
    "watched_steps",  # with the safety filter on
    "filtered_steps",  # in which it lowered the command
)
_FLAGS = (
    "runs_without_leader",
    "has_free_road_term",
    "looks_around",
    "can_fall_back",
    "has_caller_answer",
    "has_acted",
    "sends",
    "has_filter",
    "is_recovering",
    "is_ballistic",
    "keeps_position",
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
"""One car's record: its law's inputs, and then the pipeline's settings and state."""
CarRecords = NDArray[np.void]


def uncontrolled_records(count: int, sensor_range: float, step: float) -> CarRecords:
    """Return records for cars that no pipeline drives, so that their inputs can be sensed like the others'."""
    cars = np.zeros(count, CAR)
    cars["range"], cars["step"], cars["top_speed"], cars["last_command"] = sensor_range, step, math.inf, math.nan
    cars["silent_steps"], cars["radio_age"] = -1, math.inf
    return cars


@jit_inline
def sense(car: np.void, time: float, gap: float, speed: float, leader_speed: float, speed_limit: float) -> None:
    """Give the car its main inputs for the coming step. `gap` is NaN with no leader."""
    if not gap <= car["range"]:
        gap, leader_speed = math.inf, speed
    car["time"], car["gap"], car["speed"], car["leader_speed"] = time, gap, speed, leader_speed
    car["set_speed"] = min(car["top_speed"], speed_limit)


@jit_inline
def sense_surroundings(
    car: np.void, own_acceleration: float, leader_acceleration: float, follower_gap: float, follower_speed: float
) -> None:
    """Give the car its further inputs, after `sense`. `follower_gap` is NaN where nobody follows."""
    car["own_acceleration"] = own_acceleration
    car["leader_acceleration"] = leader_acceleration if car["gap"] < math.inf else 0.0
    is_followed = follower_gap <= car["range"]
    car["follower_gap"] = follower_gap if is_followed else math.inf
    car["follower_speed"] = follower_speed if is_followed else car["speed"]


@jit_inline
def _is_lost(car: np.void) -> bool:
    """Draw whether the next message is lost. The generator is SplitMix64, and each car has its own seed."""
    bits = car["radio_random"] = car["radio_random"] + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53 < car["radio_loss"]


@jit_inline
def receive_message(car: np.void, leader: int, message: float) -> None:
    """Give the car its radio's inputs, after `sense`. `message` is the leader's command that is due now, or NaN."""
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
    """Take the law's answer through the pipeline, and return the car's next speed in m/s, or NaN if the law gave NaN.

    `sent[row]` holds the car's past commands in m/s², the newest first.
    """
    gap, speed, leader_speed = car["gap"], car["speed"], car["leader_speed"]
    has_answer = following = gap < math.inf

    # The law. It is asked even where the caller answers for it, so that its state keeps up.
    command = car["law_answer"]
    if car["method"] and (following or car["runs_without_leader"]):
        command = call_method(car["method"], car["block"], car, gap, speed, leader_speed)
    if car["has_caller_answer"]:
        command, has_answer, car["has_caller_answer"] = car["caller_answer"], True, False
    if following and math.isnan(command):
        return math.nan
    car["asked"] = command if has_answer or car["has_free_road_term"] else math.nan
    if car["can_fall_back"] and following:
        car["following_steps"] += 1
        car["fallback_steps"] += car["is_falling_back"] != 0

    # Cruise control, the limits, the emergency brake and the safety filter.
    if not car["has_free_road_term"]:
        cruise = car["cruise_gain"] * (car["set_speed"] - speed)
        if car["set_speed"] < car["fitted_speed"]:  # the fitted line is also the car's curve of acceleration
            fitted = car["cruise_gain"] * (car["fitted_speed"] - speed)
            cruise = min(fitted, car["limit_gain"] * (car["set_speed"] - speed))
        command = min(command, cruise) if has_answer else cruise
    command = min(max(command, -car["decel"]), car["accel"])
    if speed > leader_speed and speed * speed - leader_speed * leader_speed >= 2 * car["emergency_trigger"] * gap:
        command = min(command, -car["emergency_decel"])
    if car["has_filter"]:
        wanted, command = command, filtered(car, sent, row, command) if following else command
        car["watched_steps"] += 1
        car["filtered_steps"] += command < wanted

    # The actuator: a delay, which may end between two steps, and then a first-order lag.
    car["last_command"] = older = command
    car["has_acted"] = True
    for age in range(car["delay_steps"] + 1):  # shift the queue by a step, and take out the two oldest commands
        command, older, sent[row, age] = older, sent[row, age], older
    delayed = (1 - car["delay_fraction"]) * command + car["delay_fraction"] * older
    error = car["acting"] - delayed
    car["acting"] = delayed + error * car["lag_decay"]
    next_speed = speed + car["step"] * (delayed + error * car["lag_mean"])
    next_speed = car["next_speed"] = 0.0 if next_speed < car["least_speed"] else next_speed
    return next_speed
