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
    """``dx/dt = A x + B (u + w)``, ``z = (C x, effort_weight u)`` and ``u = -K x``."""

    A: Floats
    B: Floats
    C: Floats
    K: Floats
    h2_bound: float


@dataclass(frozen=True, kw_only=True)
class Centralized(Law):
    """Keeps the H∞ norm from all cars' acceleration disturbances under `attenuation`, at least H2 bound."""

    name: ClassVar[str] = "centralized"
    may_be_zero: ClassVar[tuple[str, ...]] = ("standstill",)
    sees_whole_ring: ClassVar[bool] = True
    needs: ClassVar[str] = (
        "centralized sees and drives every car of a closed single-lane ring, "
        "so it runs only on a ring scenario with one lane, at penetration 1."
    )

    time_gap: float = 0.967697  # s
    standstill: float = 3.0  # m
    gap_weight: float = 3.0  # with less, SUMO's safe speed has to step in on the built-in rings
    speed_weight: float = 1.0
    effort_weight: float = 1.0
    attenuation: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.attenuation <= self.effort_weight:
            raise InfeasibleError(
                f"{self.name}: cancelling a steady disturbance takes an equal effort, so attenuation "
                f"({self.attenuation:g}) must exceed effort_weight ({self.effort_weight:g})."
            )

    def design(self, cars: int) -> RingDesign:
        """The controller for a ring in which car i follows car i − 1."""
        return _design(self, cars)

    def ring_accelerations(self, gaps: Floats, speeds: Floats) -> Floats:
        """Every car's acceleration, given their gaps and speeds from the front car backwards."""
        import numpy as np

        even_gap = gaps.mean()
        even_speed = max(even_gap - self.standstill, 0.0) / self.time_gap
        return -self.design(len(gaps)).K @ np.concatenate([gaps[:-1] - even_gap, speeds - even_speed])

    def acceleration(self, gap: Any, speed: Any, leader_speed: Any, *more: float, **inputs: float) -> Any:
        raise InputError(self.needs)


@lru_cache(maxsize=32)
def _design(law: Centralized, cars: int) -> RingDesign:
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
    weight = 1 / (law.effort_weight**-2 - law.attenuation**-2)
    P = solve_continuous_are(A, B, C.T @ C, weight * own)
    return RingDesign(A, B, C, B.T @ P / law.effort_weight**2, float(np.sqrt(np.trace(B.T @ P @ B))))
