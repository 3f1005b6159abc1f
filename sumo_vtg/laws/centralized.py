"""A mixed H2/H∞ controller that sees every car of a ring, after Mousavi et al. (2023)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from sumo_vtg.errors import InfeasibleError, InputError
from sumo_vtg.laws.base import Law

if TYPE_CHECKING:
    from sumo_vtg.common.compiled import Floats


class RingDesign(NamedTuple):
    """A ring's linear model and controller: ``dx/dt = A x + B (u + w)``, ``z = (C x, effort_weight u)``, ``u = -K x``.

    For N cars, the state x holds the first N − 1 gap errors in m and then all N speed errors in m/s. u holds the N
    commands and w the N disturbances, both in m/s². So A has the shape (2N − 1, 2N − 1), B (2N − 1, N), C (2N, 2N − 1)
    and K (N, 2N − 1). `h2_bound` is an upper bound on the H2 norm from w to z.
    """

    A: Floats
    B: Floats
    C: Floats
    K: Floats
    h2_bound: float


@dataclass(frozen=True, kw_only=True)
class Centralized(Law):
    """Drives all cars of a single-lane ring together, towards equal gaps and the speed that suits that gap.

    It keeps the H∞ norm from the cars' acceleration disturbances to the weighted errors and commands below
    `attenuation`, and under that condition minimises a bound on the H2 norm.
    """

    name: ClassVar[str] = "centralized"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill",)
    sees_whole_ring: ClassVar[bool] = True
    needs: ClassVar[str] = (
        "centralized sees and drives every car of a closed single-lane ring, "
        "so it runs only on a ring scenario with one lane, at penetration 1."
    )

    time_gap: float = 0.967697  # s; the target speed is (mean gap - standstill) / time_gap
    standstill: float = 3.0  # m; the gap at rest
    gap_weight: float = 3.0  # weight of the gap errors; with less, SUMO's safe speed steps in on the built-in rings
    speed_weight: float = 1.0  # weight of the speed errors
    effort_weight: float = 1.0  # weight of the commanded accelerations
    attenuation: float = 1.5  # the H∞ norm to stay under; it must exceed effort_weight

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.attenuation <= self.effort_weight:
            raise InfeasibleError(
                f"{self.name}: cancelling a steady disturbance takes an equal effort, so attenuation "
                f"({self.attenuation:g}) must exceed effort_weight ({self.effort_weight:g})."
            )

    def design(self, cars: int) -> RingDesign:
        """Return the model and the controller for a ring of this many cars, in which car i follows car i − 1."""
        return _design(self, cars)

    def ring_accelerations(self, gaps: Floats, speeds: Floats) -> Floats:
        """Return every car's acceleration in m/s², given all gaps (m) and speeds (m/s) from the front car backwards."""
        import numpy as np

        even_gap = gaps.mean()
        even_speed = max(even_gap - self.standstill, 0.0) / self.time_gap
        return -self.design(len(gaps)).K @ np.concatenate([gaps[:-1] - even_gap, speeds - even_speed])

    def acceleration(self, gap: Any, speed: Any, leader_speed: Any, *more: float, **inputs: float) -> Any:
        """Raise `InputError`, because this law cannot drive one car without seeing all the others."""
        raise InputError(self.needs)


@lru_cache(maxsize=32)
def _design(law: Centralized, cars: int) -> RingDesign:
    """Build the ring's linear model, and solve its Riccati equation for the feedback gains."""
    import numpy as np
    from scipy.linalg import block_diag, solve_continuous_are

    # The gaps add up to a constant, so the last is no state: it is minus the sum of the others.
    own = np.eye(cars)
    A = np.zeros((2 * cars - 1, 2 * cars - 1))
    A[: cars - 1, cars - 1 :] = (np.roll(own, 1, axis=0) - own)[:-1]
    B = np.vstack([np.zeros((cars - 1, cars)), own])
    all_gaps = np.vstack([np.eye(cars - 1), -np.ones(cars - 1)])
    C = block_diag(law.gap_weight * all_gaps, law.speed_weight * own)
    # u and w enter alike, so the game's Riccati equation is an ordinary one with this input weight.
    try:
        weight = 1 / (law.effort_weight**-2 - law.attenuation**-2)
        P = solve_continuous_are(A, B, C.T @ C, weight * own)
    except (ArithmeticError, ValueError):
        raise InputError(f"{law.name}: its weights differ too much in size for a Riccati solution.") from None
    return RingDesign(A, B, C, B.T @ P / law.effort_weight**2, float(np.sqrt(np.trace(B.T @ P @ B))))
