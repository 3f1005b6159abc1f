"""The safety filter: the largest command after which the car can still stop behind a leader that brakes hard.

It works out both cars' motion step by step, exactly as the engines do. The manual has the argument.
"""

import numpy as np

from sumo_vtg.common.compiled import Floats, jit_no_allocation

_ROUNDING = 1e-7  # m
_HALVINGS = 16


@jit_no_allocation
def least_gap(car: np.void, sent: Floats, row: int, command: float) -> float:
    """If the leader brakes from now on, and the car drives the commands under way, then this, then brakes."""
    gap, speed, leader_speed, step = car["gap"], car["speed"], car["leader_speed"], car["step"]
    acting, fraction, age, least = car["acting"], car["delay_fraction"], car["delay_steps"], np.inf
    older = sent[row, age]
    while True:
        newer = sent[row, age - 1] if age > 0 else command if age == 0 else -car["safe_decel"]
        delayed = (1 - fraction) * newer + fraction * older
        before, leader_before = speed, leader_speed
        speed = max(speed + step * (delayed + (acting - delayed) * car["lag_mean"]), 0.0)
        acting = delayed + (acting - delayed) * car["lag_decay"]
        leader_speed = max(leader_speed - step * car["leader_decel"], 0.0)
        if car["is_ballistic"]:  # positions move by the mean speed, and a leader may stop within the step
            gap += (leader_before**2 - leader_speed**2) / (2 * car["leader_decel"]) - step * (before + speed) / 2
        else:
            gap += step * (leader_speed - speed)
        least, older, age = min(least, gap), newer, age - 1
        if age < -1 and acting <= 0 and not speed > 0:
            return least


@jit_no_allocation
def _is_clearly_safe(car: np.void) -> bool:
    """A bound that spares most steps the search. It needs a leader that can brake as hard as this car."""
    fastest = car["speed"] + car["accel"] * car["reaction_time"]
    own = fastest * (car["reaction_time"] + fastest / (2 * car["safe_decel"]))
    leader_speed = max(car["leader_speed"], 0.0)
    leaders = leader_speed * (leader_speed / car["leader_decel"] - car["step"]) / 2
    can_outbrake = max(car["safe_decel"], car["decel"], car["emergency_decel"]) > car["leader_decel"]
    return car["gap"] - max(own - (0.0 if can_outbrake else leaders), 0.0) > car["margin"] + _ROUNDING


@jit_no_allocation
def filtered(car: np.void, sent: Floats, row: int, command: float) -> float:
    margin, low, high = car["margin"] + _ROUNDING, -car["safe_decel"], command
    if _is_clearly_safe(car) or command <= low or least_gap(car, sent, row, command) >= margin:
        car["is_recovering"] = False
        return command
    if least_gap(car, sent, row, low) < car["margin"]:  # somebody has cut in
        car["is_recovering"] = True
    else:
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if least_gap(car, sent, row, middle) >= margin else (low, middle)
    gentle = min(command, -car["recovery_decel"])
    car["is_recovering"] &= low < gentle
    return gentle if car["is_recovering"] and car["leader_speed"] >= car["speed"] else low
