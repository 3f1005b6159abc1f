"""The platoon engine: against a loop that calls SciPy's Riccati solver in each step, and by kind of law.

Usage: python benchmarks/platoon_speed.py [PYTHON]

With the Python of another version of sumo-vtg, the two take turns.
"""

import json
import subprocess
import sys
from timeit import repeat

import numpy as np
from scipy.linalg import solve_continuous_are

import sumo_vtg
from sumo_vtg import CTG, VTG, RobustVTG
from sumo_vtg.platoon.engine import Follower, drive
from sumo_vtg.settings.schema import Settings

LAW, TIME, SETTINGS = VTG(), np.arange(20_000) / 10, Settings()
LEADER, GAP = 20 + 2 * np.sin(TIME / 8), 3 + 20 * LAW.time_gap


class Smooth:
    """The manual's."""

    def __init__(self, time_gap=1.2, k_gap=0.2, k_speed=0.8):
        self.time_gap, self.k_gap, self.k_speed = time_gap, k_gap, k_speed
        self.error = 0.0

    def acceleration(self, gap, speed, leader_speed):
        self.error += 0.5 * (gap - 3 - self.time_gap * speed - self.error)
        if gap < 2:
            return -5.0
        return self.k_gap * self.error + self.k_speed * (leader_speed - speed)


def engine(law=LAW, cars=4):
    return drive(TIME, LEADER, [Follower(str(i), law, "law", GAP, 20) for i in range(cars)], SETTINGS)


def nanoseconds(law, cars=4, repeats=60):
    """Per vehicle-step."""
    return min(repeat(lambda: engine(law, cars), number=1, repeat=repeats)) * 1e9 / (cars * len(TIME))


def scipy_loop(steps=2000):
    k1, k2, tau = LAW.k1, LAW.k2, LAW.time_gap
    A = np.array([[0, -1], [k1, -(k1 * tau + k2)]])
    Q, R = np.diag([LAW.rho_s**2, LAW.rho_v**2]), np.diag([-(LAW.gamma**2), LAW.rho_u**2])
    gap, speed = GAP, 20.0
    for k in range(steps):
        P = solve_continuous_are(A, np.array([[1, 0], [k2, -k1 * LEADER[k]]]), Q, R)
        time_gap = tau + k1 * speed * P[1] @ [gap - 3 - tau * LEADER[k], speed - LEADER[k]]
        speed += 0.1 * (k1 * (gap - 3 - time_gap * speed) + k2 * (LEADER[k] - speed))
        gap += 0.1 * (LEADER[k + 1] - speed)
    return speed


def cases():
    found = {f"{law.name}, {n} car(s)": nanoseconds(law, n) for law in (CTG(), LAW, RobustVTG()) for n in (1, 4)}
    return found | {"Smooth in Python, 4 car(s)": nanoseconds(Smooth(), repeats=2)}


def side_by_side(other):
    pythons = [sys.executable, other] * 4
    turns = [json.loads(subprocess.check_output([python, __file__, "--cases"])) for python in pythons]
    for case in turns[0]:
        ours, theirs = (min(turn[case] for turn in turns[first::2]) for first in (0, 1))
        print(f"{case}: {ours:.0f} ns against {theirs:.0f} ns, {ours / theirs:.2f}× the time")


if __name__ == "__main__" and sys.argv[1:] == ["--cases"]:
    print(json.dumps(cases()))
elif __name__ == "__main__":
    print(f"After 2000 steps the two differ by {abs(engine()[0][1][2000] - scipy_loop()):.1e} m/s")
    ours, theirs = nanoseconds(LAW), min(repeat(scipy_loop, number=1, repeat=3)) * 1e9 / 2000
    print(f"Per vehicle-step: {ours:.0f} ns against {theirs / 1000:.0f} µs, {theirs / ours:.0f}× as fast")
    plain = nanoseconds(Smooth(), repeats=2)
    fast = type("Fast", (Smooth,), {})
    sumo_vtg.compiled(Smooth.acceleration)
    opted_in, ctg = np.min([(nanoseconds(fast()), nanoseconds(CTG())) for _ in range(3)], axis=0)
    print(f"Smooth takes {plain / ctg:.0f}× the time of ctg, and {opted_in / ctg:.2f}× with @compiled")
    for python in sys.argv[1:]:
        side_by_side(python)
