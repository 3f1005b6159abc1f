"""The paper's data-driven estimate of the L2 gain: how much a follower amplifies its leader's changes of speed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, eigh, toeplitz

from sumo_vtg.common.compiled import Floats

LAGS = 100  # samples; the size of the autocorrelation matrices
WINDOW = 60.0  # s; the equilibrium is a median over this long
# An estimate is trusted only if the leader's speed varies by this much, and has this share of its mean power at the
# frequency of the peak.
_LEAST_RMS = 0.3  # m/s
_LEAST_POWER_SHARE = 0.003


class Gain(NamedTuple):
    """An estimated L2 gain. The value is NaN if the data allow no estimate."""

    value: float
    doubt: str
    """Why the value cannot be trusted; empty if it can."""


def windowed_median(time: Floats, signal: Floats) -> Floats:
    """Replace each sample by the median of its 60 s window, which is the paper's equilibrium.

    The windows do not overlap, and the first begins at the first sample.
    """
    window = np.floor((time - time[0]) / WINDOW + 1e-9)
    pieces = np.split(signal, np.flatnonzero(np.diff(window)) + 1)
    return np.concatenate([np.full(len(piece), np.median(piece)) for piece in pieces])


def _autocorrelation(pieces: Sequence[Floats], lags: int) -> Floats:
    """Return the autocorrelation matrix of a signal that comes in separate pieces, with the shape (lags, lags)."""
    from scipy.fft import irfft, next_fast_len, rfft

    sums = np.zeros(lags)
    for piece in pieces:
        size = next_fast_len(len(piece) + lags, real=True)
        sums += irfft(np.abs(rfft(piece, size)) ** 2, size)[:lags]
    return toeplitz(sums / sum(map(len, pieces)))


def l2_gain(inputs: Sequence[Floats], outputs: Sequence[Floats], step: float, lags: int = LAGS) -> Gain:
    """Estimate the largest gain from input to output over all frequencies.

    `inputs` and `outputs` are deviations from equilibrium, as matching unbroken pieces sampled every `step` seconds.
    The paper's semi-definite program comes down to the largest generalised eigenvalue of the two autocorrelation
    matrices, so it needs no solver.
    """
    samples = sum(map(len, inputs))
    if samples <= lags:
        return Gain(math.nan, f"only {samples} samples")
    input_matrix, output_matrix = _autocorrelation(inputs, lags), _autocorrelation(outputs, lags)
    power = input_matrix[0, 0]
    if power < 1e-16:
        return Gain(math.nan, "the leader's speed is constant")
    try:
        values, vectors = eigh(output_matrix, input_matrix, subset_by_index=[lags - 1, lags - 1])
    except LinAlgError:
        return Gain(math.nan, "the leader's speed holds too few frequencies")
    # The eigenvector is the filter that picks the worst frequency, scaled to pass unit input power.
    share = 1 / (power * float(vectors[:, 0] @ vectors[:, 0]))
    doubt = ""
    if power < _LEAST_RMS**2:
        doubt = f"the leader's speed varies by only {math.sqrt(power):.2f} m/s"
    elif samples * step < WINDOW or samples < 5 * lags:
        doubt = f"only {samples * step:.0f} s of following"
    elif share < _LEAST_POWER_SHARE:
        doubt = "the peak lies at a frequency that the leader hardly excites"
    return Gain(math.sqrt(max(values[0], 0.0)), doubt)
