"""The following loop, linearised as it runs: sampled, with lag and delay, without cruise and limits.

The law is treated as a black box. Its answers to small pulses give its transfer functions, so a law
that keeps state needs no special care. Polynomials are in the one-step delay q = 1/z, lowest power first.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np
from numpy.polynomial.polynomial import polyadd, polysub, polyval
from scipy.optimize import brentq

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.laws import Timing
from sumo_vtg.laws.base import lag_response, split_delay
from sumo_vtg.vehicle.pipeline import has_kernel, trace_law

Status = Literal["ok", "no equilibrium", "kink"]

_PULSE = 1e-4
_SETTLING, _LISTENING = 40.0, 10.0  # s, for a user's law that keeps state


@dataclass(frozen=True)
class LinearLaw:
    """A law about its equilibrium at one speed."""

    speed: float
    status: Status
    gap: float = math.nan
    numerators: tuple[Floats, ...] = ()
    """From gap, speed, leader speed and the previous command."""
    denominator: tuple[float, ...] = (1.0,)


def _product(*polynomials: Any) -> Floats:
    return reduce(np.convolve, polynomials)


def _probe_lengths(law: Any, timing: Timing) -> tuple[int, int]:
    """How many steps the law needs to settle, and how many of its answers to a pulse matter."""
    if has_kernel(law):
        needed = law.commands_needed(timing)
        return 0, 2 * needed + 7 if needed else 1
    steps = round(_LISTENING / timing.step)
    wander = np.array([25.0, 20.0, 20.0, 0.0]) + np.random.default_rng(0).normal(size=(steps, 4))
    answers = trace_law(law, timing, wander)
    if not np.array_equal(answers, trace_law(law, timing, wander)):
        raise InputError(f"{type(law).__name__} answers the same inputs differently, so it has no linear form.")
    if np.array_equal(answers[::-1], trace_law(law, timing, wander[::-1])):
        return 0, 1
    return round(_SETTLING / timing.step), steps + 1


def _poles_polynomial(responses: Floats) -> Floats:
    """The common denominator of pulse responses, by Ho and Kalman's realisation."""
    size = (responses.shape[1] - 1) // 2
    if size == 0:
        return np.ones(1)
    windows = np.lib.stride_tricks.sliding_window_view(responses[:, 1:], size, axis=1)
    hankel, shifted = np.hstack([*windows[:, :size]]), np.hstack([*windows[:, 1 : size + 1]])
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    order = int((values > 1e-7 * np.abs(responses).max()).sum())
    if order == 0:
        return np.ones(1)
    return np.poly(left[:, :order].T @ shifted @ right[:order].T / values[:order]).real.astype(float)


def _equilibrium_gap(law: Any, timing: Timing, speed: float, reach: float, settling: int) -> float | None:
    def settled(gap: float) -> float:
        return trace_law(law, timing, np.tile([gap, speed, speed, 0.0], (settling + 1, 1)))[-1]

    return brentq(settled, 0.01, reach, xtol=1e-12) if settled(0.01) < 0 < settled(reach) else None


def equilibrium_gap(law: Any, timing: Timing, speed: float, reach: float = 150.0) -> float | None:
    """The gap, within `reach`, at which the law holds this speed. None if there is none."""
    return _equilibrium_gap(law, timing, speed, reach, _probe_lengths(law, timing)[0])


def linearise(law: Any, timing: Timing, speeds: Any, reach: float = 150.0) -> list[LinearLaw]:
    settling, length = _probe_lengths(law, timing)

    def at(speed: float) -> LinearLaw:
        gap = _equilibrium_gap(law, timing, speed, reach, settling)
        if gap is None:
            return LinearLaw(speed, "no equilibrium")

        def answers(column: int, pulse: float) -> Floats:
            inputs = np.tile([gap, speed, speed, 0.0], (settling + length, 1))
            inputs[settling, column] += pulse
            return trace_law(law, timing, inputs)[settling:]

        calm = answers(0, 0.0)
        up, down = (np.array([answers(i, pulse) - calm for i in range(4)]) / pulse for pulse in (_PULSE, -_PULSE))
        if np.abs(up - down).max() > 0.02 * np.abs([up, down]).max() or not up[0].any():
            return LinearLaw(speed, "kink", gap)
        responses = (up + down) / 2
        denominator = _poles_polynomial(responses)
        numerators = tuple(np.convolve(denominator, row)[: len(denominator)] for row in responses)
        return LinearLaw(speed, "ok", gap, numerators, tuple(denominator))

    return [at(float(speed)) for speed in speeds]


class Loop:
    """The transfer function from the leader's speed to the follower's."""

    def __init__(self, law: LinearLaw, timing: Timing) -> None:
        step = self._step = timing.step
        by_gap, by_speed, by_leader, by_command = law.numerators
        whole, fraction = split_delay(timing.delay, step)
        decay, mean = lag_response(timing.lag, step)
        difference = [1.0, -1.0]
        acting = step * _product([0.0] * (whole + 1) + [1 - fraction, fraction], [1 - mean, mean - decay])
        own = polysub(law.denominator, _product([0.0, 1.0], by_command))
        self._numerator = _product(acting, polyadd(step * by_gap, _product(difference, by_leader)))
        self._denominator = polyadd(
            _product(difference, difference, [1.0, -decay], own),
            _product(acting, polysub(step * by_gap, _product(difference, by_speed))),
        )

    def is_stable(self) -> bool:
        """Whether the car settles behind a steady leader."""
        return bool(np.abs(np.roots(self._denominator)).max() < 1 - 1e-9)

    def frequencies(self) -> Floats:
        return np.geomspace(1e-3, math.pi / self._step, 700)

    def gain(self, frequency: Any) -> Floats:
        """At angular frequencies in rad/s."""
        q = np.exp(-1j * np.asarray(frequency) * self._step)
        return np.abs(polyval(q, self._numerator) / polyval(q, self._denominator))

    def peak(self) -> tuple[float, float]:
        """The largest gain and its frequency. Any law that follows has a gain of 1 at frequency 0."""
        grid = self.frequencies()
        for _ in range(3):
            gains = self.gain(grid)
            best = int(gains.argmax())
            gain, frequency = float(gains[best]), float(grid[best])
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 41)
        return (gain, frequency) if gain > 1 else (1.0, 0.0)
