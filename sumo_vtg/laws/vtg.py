"""The H∞ variable time gap law of El-Baklish, Kouvelas and Makridis."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

from sumo_vtg.errors import InfeasibleError, InputError
from sumo_vtg.laws.base import compiled
from sumo_vtg.laws.ctg import CTG

SHORTEST_TIME_GAP, LONGEST_TIME_GAP = 0.1, 6.0  # s; the varied time gap is clipped to these
WEIGHTS = ("rho_s", "rho_v", "rho_u", "gamma")
_ROAD_SPEEDS = [quarter / 4 for quarter in range(160, 0, -1)]  # m/s; weights must be solvable at one of these


def solve_riccati(law: "VTG", leader_speed: float) -> tuple[bool, float, float, float]:
    """Solve the law's Riccati equation in closed form, at a leader speed in m/s.

    Return whether a stabilising solution P ≥ 0 exists, and its entries P11, P12 and P22, which are zeros if not.

    With H the Hamiltonian and λ⁴ + c2 λ² + c0 its characteristic polynomial, the columns of H² − a1 H + a0 I span the
    stable subspace. P is their lower block times the inverse of the upper one.
    """
    k1, k2, time_gap, rho_u, gamma = law.k1, law.k2, law.time_gap, law.rho_u, law.gamma
    q1, q2 = law.rho_s * law.rho_s, law.rho_v * law.rho_v
    damping = k1 * time_gap + k2
    g11 = 1 / (gamma * gamma)
    g12 = k2 * g11
    g22 = k2 * g12 - (k1 * leader_speed / rho_u) ** 2

    # H² has the blocks [[M, upper J], [lower J, Mᵀ]], where J = [[0, 1], [−1, 0]].
    m11, m12 = -k1 - g11 * q1, damping - g12 * q2
    m21, m22 = -k1 * damping - g12 * q1, damping * damping - k1 - g22 * q2
    upper, lower = damping * g12 - g22 - k1 * g11, q1 + k1 * q2
    c2, c0 = -m11 - m22, m11 * m22 - m12 * m21 + upper * lower
    if not (c0 > 1e-12 and 2 * math.sqrt(c0) > c2):  # c0 is 0 but for rounding where rho_v equals gamma
        return False, 0.0, 0.0, 0.0
    a0 = math.sqrt(c0)
    a1 = math.sqrt(2 * a0 - c2)

    u11, u12, u21, u22 = m11 + a0, m12 + a1, m21 - a1 * k1, m22 + a1 * damping + a0
    determinant = u11 * u22 - u12 * u21
    if determinant == 0:
        return False, 0.0, 0.0, 0.0
    p11 = (a1 * q1 * u22 - lower * u21) / determinant
    p12 = (lower * u11 - a1 * q1 * u12) / determinant
    p22 = (lower * u12 + a1 * q2 * u11) / determinant
    if p11 < 0 or p22 < 0 or p12 * p12 > p11 * p22 * (1 + 1e-9):
        return False, 0.0, 0.0, 0.0
    return True, p11, p12, p22


def _solvable(law: Any) -> bool:
    """Return True if the law's Riccati equation has a solution at some leader speed up to 40 m/s."""
    return any(solve_riccati(law, speed)[0] for speed in _ROAD_SPEEDS)


@dataclass(frozen=True, kw_only=True)
class VTG(CTG):
    """`CTG` whose time gap is varied by H∞ state feedback, to damp the disturbances that come from the leader.

    The feedback acts on the gap error and on the speed difference. Its gains come from a Riccati equation, which is
    solved at the leader's speed in every step. At a speed where there is no solution, the time gap stays constant.

    >>> round(VTG().acceleration(gap=20.0, speed=21.0, leader_speed=20.0), 4)
    -4.3226
    """

    name: ClassVar[str] = "vtg"
    may_be_zero: ClassVar[tuple[str, ...]] = (*CTG.may_be_zero, "rho_s", "rho_v")

    rho_s: float = 0.1  # weight of the gap error
    rho_v: float = 0.8  # weight of the speed error
    rho_u: float = 1.0  # weight of the change in time gap
    gamma: float = 0.95  # the L2 gain to stay under

    def __post_init__(self) -> None:
        super().__post_init__()
        if not SHORTEST_TIME_GAP <= self.time_gap <= LONGEST_TIME_GAP:
            raise InputError(
                f"{self.name}: time_gap must be from {SHORTEST_TIME_GAP} to {LONGEST_TIME_GAP} s, not {self.time_gap}."
            )
        if not _solvable(self):
            raise self._unsolvable_error()

    def _unsolvable_error(self) -> InfeasibleError:
        """Return the error for weights that have no solution, with the cause and a set of weights that works."""
        given = ", ".join(f"{name}={getattr(self, name):g}" for name in WEIGHTS)
        cause = (
            "A follower ends at its leader's speed, so rho_v must be below gamma."
            if self.rho_v >= self.gamma
            else "rho_s, rho_v or rho_u is too large for this gamma."
        )
        candidates = [(0.1, 0.8, 1.0, 0.95), (0.01, 0.5, 0.1, 1.0), (0.0, 0.0, 1.0, 1.0)]
        named = (dict(zip(WEIGHTS, values, strict=True)) for values in candidates)
        working = next(weights for weights in named if _solvable(SimpleNamespace(**vars(self) | weights)))
        offer = ", ".join(f"{name}={value:g}" for name, value in working.items())
        why = f"{self.name}: the Riccati equation has no solution at any road speed for {given}. {cause}"
        error = InfeasibleError(f"{why} These weights work: {offer}.")
        error.cause = why
        return error

    def riccati(self, leader_speed: float) -> tuple[float, float, float] | None:
        """Return the Riccati solution's P11, P12 and P22 at this leader speed in m/s, or None if there is none."""
        found, p11, p12, p22 = solve_riccati(self, leader_speed)
        return (p11, p12, p22) if found else None

    def facts_at(self, speed: float) -> dict[str, Any]:
        """Add a column to `stability`'s table that says whether the Riccati equation has a solution at this speed."""
        return {"riccati_solvable": self.riccati(speed) is not None}

    @compiled
    def acceleration(self, gap: float, speed: float, leader_speed: float) -> float:
        _, _, p12, p22 = solve_riccati(self, leader_speed)
        feedback = p12 * (gap - self.standstill - self.time_gap * leader_speed) + p22 * (speed - leader_speed)
        u = self.k1 * speed * feedback / (self.rho_u * self.rho_u)  # s; the change in time gap
        time_gap = min(max(self.time_gap + u, SHORTEST_TIME_GAP), LONGEST_TIME_GAP)
        return self.k1 * (gap - self.standstill - time_gap * speed) + self.k2 * (leader_speed - speed)
