"""The safety filter, which lowers a command until the car could still stop behind a leader that brakes hard.

It works out both cars' motion step by step, exactly as the engines do. docs/safety.md explains why that is safe.

In this module, `car` is a record of `pipeline.CAR`, and `sent[row]` holds that car's past commands, newest first.
Commands are accelerations in m/s².
"""

import numpy as np

from sumo_vtg.common.compiled import Floats, jit_no_allocation

_ROUNDING = 1e-7  # m; added to the margin, so that rounding errors cannot break it
_BISECTION_STEPS = 16


@jit_no_allocation
def least_gap(car: np.void, sent: Floats, row: int, command: float) -> float:
    """Return the smallest gap in m that is to come if the leader brakes at `leader_decel` from now on.

    The car carries out the commands that it has already sent, then `command` for one step, and then brakes at
    `safe_decel` until it stands.
    """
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
    """Return True if a cautious bound on the stopping distances shows that any command is safe.

    This spares most steps the search. The leader's own stopping distance counts only if the leader can brake at least
    as hard as this car.
    """
    fastest = car["speed"] + car["accel"] * car["reaction_time"]
    own = fastest * (car["reaction_time"] + fastest / (2 * car["safe_decel"]))
    leader_speed = max(car["leader_speed"], 0.0)
    leaders = leader_speed * (leader_speed / car["leader_decel"] - car["step"]) / 2
    can_outbrake = max(car["safe_decel"], car["decel"], car["emergency_decel"]) > car["leader_decel"]
    return car["gap"] - max(own - (0.0 if can_outbrake else leaders), 0.0) > car["margin"] + _ROUNDING


@jit_no_allocation
def filtered(car: np.void, sent: Floats, row: int, command: float) -> float:
    """Return the largest command, at most `command`, that keeps the gap above the car's `margin`.

    If not even full braking does, as after a close cut-in, the car is marked as recovering. It then brakes fully while
    it is faster than its leader, and otherwise at `recovery_decel`, or harder if `command` asks for that.
    """
    margin, low, high = car["margin"] + _ROUNDING, -car["safe_decel"], command
    if _is_clearly_safe(car) or command <= low or least_gap(car, sent, row, command) >= margin:
        car["is_recovering"] = False
        return command
    if least_gap(car, sent, row, low) < car["margin"]:  # somebody has cut in
        car["is_recovering"] = True
    else:
        for _ in range(_BISECTION_STEPS):
            middle = (low + high) / 2
            low, high = (middle, high) if least_gap(car, sent, row, middle) >= margin else (low, middle)
    gentle = min(command, -car["recovery_decel"])
    car["is_recovering"] &= low < gentle
    return gentle if car["is_recovering"] and car["leader_speed"] >= car["speed"] else low
