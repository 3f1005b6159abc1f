"""The platoon engine against a loop that calls SciPy's Riccati solver in each step.

Usage: python benchmarks/platoon_speed.py
"""

from timeit import repeat

import numpy as np
from scipy.linalg import solve_continuous_are

from sumo_vtg import VTG
from sumo_vtg.platoon.engine import Follower, drive
from sumo_vtg.settings.schema import Settings

LAW, TIME = VTG(), np.arange(20_000) / 10
LEADER, GAP = 20 + 2 * np.sin(TIME / 8), 3 + 20 * LAW.time_gap


def engine():
    return drive(TIME, LEADER, [Follower(str(i), LAW, "vtg", GAP, 20) for i in range(4)], Settings())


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


if __name__ == "__main__":
    print(f"After 2000 steps the two differ by {abs(engine()[0][1][2000] - scipy_loop()):.1e} m/s")
    ours, theirs = min(repeat(engine, number=1)) / 80_000, min(repeat(scipy_loop, number=1, repeat=3)) / 2000
    print(f"Per vehicle-step: {ours * 1e9:.0f} ns against {theirs * 1e6:.0f} µs, {theirs / ours:.0f}× as fast")
