"""The following loop, linearised as it runs: sampled, with lag and delay, without cruise and limits.

The law is treated as a black box. Its answers to small pulses give its transfer functions, so a law
that keeps state needs no special care. Polynomials are in the one-step delay q = 1/z, lowest power first.
"""

import math
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal

import numpy as np
from numpy.polynomial.polynomial import polyadd, polysub, polyval

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.laws import AnyLaw, Timing
from sumo_vtg.laws.base import lag_response, split_delay
from sumo_vtg.vehicle.probe import SIGNALS, Probe, Situation

Status = Literal["ok", "no equilibrium", "kink"]

_PULSE = 1e-4


@dataclass(frozen=True)
class LinearLaw:
    """A law about its equilibrium at one speed."""

    speed: float
    status: Status
    gap: float = math.nan
    numerators: dict[str, Floats] = field(default_factory=dict)
    """By input."""
    denominator: tuple[float, ...] = (1.0,)
    radio_steps: int | None = None


def _product(*polynomials: Any) -> Floats:
    return reduce(np.convolve, polynomials)


def _poles_polynomial(responses: Floats) -> Floats:
    """The common denominator of pulse responses, by Ho and Kalman's realisation."""
    size = (responses.shape[1] - 1) // 2
    if size == 0 or not responses[:, 1:].any():
        return np.ones(1)
    windows = np.lib.stride_tricks.sliding_window_view(responses[:, 1:], size, axis=1)
    hankel, shifted = np.hstack([*windows[:, :size]]), np.hstack([*windows[:, 1 : size + 1]])
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    order = int((values > 1e-7 * np.abs(responses).max()).sum())
    if order == 0:
        return np.ones(1)
    return np.poly(left[:, :order].T @ shifted @ right[:order].T / values[:order]).real.astype(float)


def _check_steady(probe: Probe, gap: float, speed: float, shifts: list[tuple[int, float]]) -> None:
    """The same small wander must get the same answers so many steps later, and with the clock so many seconds on."""
    settling, length = probe.lengths

    def answers(later: int, clock: float) -> Floats:
        inputs = probe.calm(gap, speed, settling + later + length + 20)
        inputs["time"] += clock
        return probe.answers(probe.wandering(inputs, 1e-3, settling + later))[settling + later :]

    first = answers(0, 0.0)
    if any(np.abs(answers(*shift) - first).max() > 0.02 * np.abs(first).max() for shift in shifts):
        raise InputError(
            f"{type(probe.law).__name__} answers the same inputs differently from one time to another, so it has no "
            "linear form. Does it lose messages, follow a schedule, or skip steps?"
        )


def linearise(law: AnyLaw, timing: Timing, speeds: Any, situation: Situation | None = None) -> list[LinearLaw]:
    probe = Probe(law, timing, situation)
    if probe.needs.looks_behind:
        raise InputError(
            f"{type(law).__name__} looks behind, so disturbances travel both ways and have no gain per car."
        )
    if probe.is_random:
        raise InputError(f"{type(law).__name__} draws random numbers, so it has no linear form.")
    (settling, length), radio_steps = probe.lengths, probe.situation.radio_steps
    signals = [name for name in probe.signals if name != "radio_command" or radio_steps]

    def at(speed: float) -> LinearLaw:
        gap = probe.equilibrium_gap(speed)
        if "time" in probe.needs.inputs:
            _check_steady(probe, gap or 25.0, speed, [(0, 1.37**power) for power in range(36)])
        if gap is None:
            return LinearLaw(speed, "no equilibrium")
        if settling:
            _check_steady(probe, gap, speed, [(1, 0.0)])

        def answers(signal: str, pulse: float) -> Floats:
            inputs = probe.calm(gap, speed, settling + length)
            inputs[signal][settling] += pulse
            return probe.answers(inputs)[settling:]

        calm = answers("gap", 0.0)
        up, down = (np.array([answers(x, pulse) - calm for x in signals]) / pulse for pulse in (_PULSE, -_PULSE))
        if np.abs(up - down).max() > 0.02 * np.abs([up, down]).max() or not up[0].any():
            return LinearLaw(speed, "kink", gap)
        responses = (up + down) / 2
        denominator = _poles_polynomial(responses)
        numerators = [np.convolve(denominator, row)[: len(denominator)] for row in responses]
        return LinearLaw(speed, "ok", gap, dict(zip(signals, numerators, strict=True)), tuple(denominator), radio_steps)

    return [at(float(speed)) for speed in speeds]


class Loop:
    """The transfer function from the leader's speed to the follower's, where both are the same kind of car."""

    def __init__(self, law: LinearLaw, timing: Timing) -> None:
        step = self._step = timing.step
        by = dict.fromkeys(SIGNALS, np.zeros(1)) | law.numerators
        whole, fraction = split_delay(timing.delay, step)
        decay, mean = lag_response(timing.lag, step)
        difference = [1.0, -1.0]
        by_speed = polyadd(by["speed"], _product(difference, by["own_acceleration"] / step))
        by_leader = polyadd(by["leader_speed"], _product(difference, by["leader_acceleration"] / step))
        # A car's speed is its command times acting / inertia. So is the leader's, which tells the command that it sent.
        acting = step * _product([0.0] * (whole + 1) + [1 - fraction, fraction], [1 - mean, mean - decay])
        inertia = _product(difference, [1.0, -decay])
        own = polysub(law.denominator, _product([0.0, 1.0], by["last_command"]))
        self._numerator = polyadd(
            _product(acting, polyadd(step * by["gap"], _product(difference, by_leader))),
            _product(difference, inertia, [0.0] * (law.radio_steps or 0) + [1.0], by["radio_command"]),
        )
        self._denominator = polyadd(
            _product(difference, inertia, own),
            _product(acting, polysub(step * by["gap"], _product(difference, by_speed))),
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
