"""Linearises a car that follows another, as it is simulated: sampled, with lag and delay, without cruise and limits.

The law is treated as a black box. Its responses to small pulses give its transfer functions, so a law that keeps state
needs no special care. Polynomials are arrays of coefficients in the one-step delay q = 1/z, lowest power first.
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
from sumo_vtg.laws.timing import lag_response, split_delay
from sumo_vtg.vehicle.probe import SIGNALS, Probe, Situation

Status = Literal["ok", "no equilibrium", "kink"]
"""Whether a law has a linear form at a speed. With "no equilibrium", no gap makes it hold that speed. At a "kink", its
response is not in proportion to a small change of its inputs, it does not respond to the gap at all, it remembers
for longer than its pulse responses are recorded, or it holds its output over several steps."""

MOST_DELAY_STEPS = 1000  # each adds a pole, and finding the poles takes the cube of their number
# The sizes of the pulse on each input, in that input's unit.
_PULSE = 1e-4
_TINY_PULSE = 1e-9  # only a law in double precision responds to this
_LARGE_PULSE = 2.0**-4  # for a law that rounds, as one in single precision does
_FINITE_PULSE = 0.5  # as large as a real disturbance in traffic
_CHECKED_RESPONSES = 5  # a linear form must foretell the answers for so many times the length of a pulse response


@dataclass(frozen=True)
class LinearLaw:
    """A law's transfer functions from each input to its command, about its equilibrium at one speed.

    `speed` is in m/s, and `gap` is the equilibrium gap in m. The transfer functions are set only if `status` is "ok".
    """

    speed: float
    status: Status
    gap: float = math.nan
    numerators: dict[str, Floats] = field(default_factory=dict)
    """The numerator of each input's transfer function, by the input's name."""
    denominator: tuple[float, ...] = (1.0,)
    """The denominator that all inputs share."""
    radio_steps: int | None = None
    """The number of steps from sending a radio message to hearing it, or None if nothing is heard."""
    bends: bool = False
    """True if the response to a large pulse differs from the linear one by over 30%, as it does near a kink."""


def _product(*polynomials: Any) -> Floats:
    return reduce(np.convolve, polynomials)


def _common_denominator(responses: Floats, error: float) -> Floats:
    """Find the denominator that pulse responses of the shape (inputs, steps) share, by Ho and Kalman's realisation.

    `error` is how far each value may be off through rounding. Modes that this could explain are left out.
    """
    size = (responses.shape[1] - 1) // 2
    if size == 0 or not responses[:, 1:].any():
        return np.ones(1)
    windows = np.lib.stride_tricks.sliding_window_view(responses[:, 1:], size, axis=1)
    hankel, shifted = np.hstack([*windows[:, :size]]), np.hstack([*windows[:, 1 : size + 1]])
    left, values, right = np.linalg.svd(hankel, full_matrices=False)
    order = int((values > max(1e-7 * np.abs(responses).max(), error * math.sqrt(hankel.shape[1]))).sum())
    if order == 0:
        return np.ones(1)
    return np.poly(left[:, :order].T @ shifted @ right[:order].T / values[:order]).real.astype(float)


def _check_time_invariant(probe: Probe, gap: float, speed: float, shifts: list[tuple[int, float]]) -> None:
    """Raise `InputError` if the law's response to the same small noise depends on when the noise comes.

    Each of `shifts` is one comparison: the noise starts so many steps later, and the clock is so many seconds ahead.
    """
    settling, length = probe.lengths

    def answers(later: int, clock: float) -> Floats:
        inputs = probe.calm(gap, speed, settling + later + length + 20)
        inputs["time"] += clock
        return probe.answers(probe.wandering(inputs, 1e-2, settling + later))[settling + later :]

    first = answers(0, 0.0)
    if any(np.abs(answers(*shift) - first).max() > 0.02 * np.abs(first).max() for shift in shifts):
        raise InputError(
            f"{type(probe.law).__name__} answers the same inputs differently from one time to another, so it has no "
            "linear form. Does it lose messages, follow a schedule, or skip steps?"
        )


def _agree(first: Floats, second: Floats, share: float = 0.02) -> bool:
    """Return True if two sets of pulse responses differ by at most this share, input by input."""
    sizes = np.abs([first, second]).max(axis=(0, 2))
    return bool((np.abs(first - second).max(axis=1) <= share * sizes + 1e-3 * sizes.max()).all())


class _Pulses:
    """Measures how a law responds to pulses on its inputs, about one equilibrium."""

    def __init__(self, probe: Probe, gap: float, speed: float) -> None:
        self._probe, (self._settling, length) = probe, probe.lengths
        self.signals = [name for name in probe.signals if name != "radio_command" or probe.situation.radio_steps]
        self._calm = probe.calm(gap, speed, self._settling + length)
        self._calm_answers = probe.answers(self._calm)[self._settling :]

    def responses(self, size: float) -> Floats:
        """Return the change of the answers per unit of a pulse of this size, in the shape (inputs, steps)."""
        rows = []
        for signal in self.signals:
            inputs = self._calm.copy()
            inputs[signal][self._settling] += size
            rows.append(self._probe.answers(inputs)[self._settling :] - self._calm_answers)
        return np.array(rows) / size

    def misfit(self, numerators: dict[str, Floats], denominator: Floats, size: float) -> float:
        """Return the share by which these transfer functions miss the answers to changes of all inputs at once.

        The changes, of this size, are noise on top of a step. The step shows a long, faint memory.
        """
        steps = max(_CHECKED_RESPONSES * len(self._calm_answers), 20)
        plus = self._probe.calm(self._calm["gap"][0], self._calm["speed"][0], self._settling + steps)
        minus, random, foretold = plus.copy(), np.random.default_rng(0), np.zeros(steps)
        for signal, numerator in numerators.items():
            change = size * (random.uniform(0.5, 1) + random.normal(size=steps))
            plus[signal][self._settling :] += change
            minus[signal][self._settling :] -= change
            foretold += np.convolve(numerator, change)[:steps]
        found = (self._probe.answers(plus) - self._probe.answers(minus))[self._settling :] / 2
        if len(denominator) > 1:
            from scipy.signal import lfilter  # slow to import, and most laws keep no state

            foretold = lfilter([1.0], denominator, foretold)
        return float(np.abs(found - foretold).max() / np.abs(found).max())


def _linear_form(probe: Probe, gap: float, speed: float) -> LinearLaw:
    """Pulse each input up and down from an equilibrium, and return the transfer functions, or that it is a kink."""
    pulses, size = _Pulses(probe, gap, speed), _PULSE
    if rounds := not _agree(up := pulses.responses(size), pulses.responses(_TINY_PULSE)):
        size = _LARGE_PULSE
        up = pulses.responses(size)
    down = pulses.responses(-size)
    # Each side's slope is extrapolated to a pulse of no size, so that a smooth bend does not count as a kink.
    above, below = 2 * pulses.responses(size / 2) - up, 2 * pulses.responses(-size / 2) - down
    responses = (up + down) / 2
    if not (up[0].any() and _agree(above, below)):
        return LinearLaw(speed, "kink", gap)
    denominator = _common_denominator(responses, np.abs(above - below).max() if rounds else 0.0)
    numerators = {
        signal: np.convolve(denominator, row)[: len(denominator)]
        for signal, row in zip(pulses.signals, responses, strict=True)
    }
    if not pulses.misfit(numerators, denominator, size / 2) < (0.02 if rounds else 1e-4):
        return LinearLaw(speed, "kink", gap)
    finite = min(_FINITE_PULSE, speed / 4, gap / 4) or size
    bends = not all(_agree(pulses.responses(pulse), responses, 0.3) for pulse in (finite, -finite))
    return LinearLaw(speed, "ok", gap, numerators, tuple(denominator), probe.situation.radio_steps, bends)


def linearise(law: AnyLaw, timing: Timing, speeds: Any, situation: Situation | None = None) -> list[LinearLaw]:
    """Return the law's linear form at each of `speeds`, which are in m/s.

    Raise `InputError` for a law that has none: one that looks behind or far ahead, is random, or changes over time.
    """
    if timing.delay > MOST_DELAY_STEPS * timing.step:
        raise InputError(f"A delay of over {MOST_DELAY_STEPS} steps would take hours to analyse. Raise `step`.")
    probe = Probe(law, timing, situation)
    if probe.needs.looks_behind:
        raise InputError(
            f"{type(law).__name__} looks behind, so disturbances travel both ways and have no gain per car."
        )
    if probe.needs.hears_roadside:
        raise InputError(f"{type(law).__name__} hears of cars far ahead, so a disturbance has no gain per car.")
    if probe.is_random:
        raise InputError(f"{type(law).__name__} draws random numbers, so it has no linear form.")

    def at(speed: float) -> LinearLaw:
        gap = probe.equilibrium_gap(speed)
        if "time" in probe.needs.inputs:
            _check_time_invariant(probe, gap or 25.0, speed, [(0, 1.37**power) for power in range(36)])
        if gap is None:
            return LinearLaw(speed, "no equilibrium")
        if (probe.needs.sample_time or 0) > 1.001 * timing.step:  # it holds its output, so it has no one response
            return LinearLaw(speed, "kink", gap)
        if probe.lengths[0]:
            _check_time_invariant(probe, gap, speed, [(1, 0.0)])
        return _linear_form(probe, gap, speed)

    return [at(float(speed)) for speed in speeds]


class Loop:
    """The transfer function from the leader's speed to the follower's, where both are the same kind of car.

    It closes the loop around a linear law, through the actuator's delay and lag and the car's motion.
    """

    def __init__(self, law: LinearLaw, timing: Timing) -> None:
        step = self._step = timing.step
        by = dict.fromkeys(SIGNALS, np.zeros(1)) | law.numerators
        whole, fraction = split_delay(timing.delay, step)
        decay, mean = lag_response(timing.lag, step)
        difference = [1.0, -1.0]  # 1 - q: a signal's change over one step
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
        """Return True if the car settles behind a steady leader. This says nothing of string stability."""
        return bool(np.abs(np.roots(self._denominator)).max() < 1 - 1e-9)

    def frequencies(self) -> Floats:
        """Return a logarithmic grid of angular frequencies in rad/s, up to the highest that the step can represent."""
        return np.geomspace(1e-3, math.pi / self._step, 700)

    def gain(self, frequency: Any) -> Floats:
        """Return the magnitude of the transfer function at angular frequencies in rad/s."""
        q = np.exp(-1j * np.asarray(frequency) * self._step)
        return np.abs(polyval(q, self._numerator) / polyval(q, self._denominator))

    def peak(self) -> tuple[float, float]:
        """Return the largest gain, and its angular frequency in rad/s.

        Any law that follows its leader has a gain of 1 at frequency 0, so that is the result if no gain is higher.
        """
        grid = self.frequencies()
        for _ in range(3):
            gains = self.gain(grid)
            best = int(gains.argmax())
            gain, frequency = float(gains[best]), float(grid[best])
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 41)
        return (gain, frequency) if gain > 1 else (1.0, 0.0)
