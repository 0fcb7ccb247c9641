"""How far the Eb/N0 that a detector gets from the fabric's channel is from the one asked for.

RTL that equals its model has the model's faults. So this holds what the fabric is loaded with, the
samples and the tables, to the floating-point signal and to Rayleigh's law. Errors are in dB, and
positive where the channel is better than it should be.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import IQ, Complexes, Ints, Reals
from . import fades
from .fade_scale import FadeScale
from .noise_scale import ROUNDING_VARIANCE, NoiseScale

#: A run whose channel is further off than this says so.
TOLERANCE_DB = 0.01
#: A buffer's rounding is random, so it counts as wrong only by so many standard errors.
_SIGMAS = 5
#: The samples on which the effect of flooring is worked out.
_FLOORED_SAMPLES = 4096
#: In standard deviations of the noise.
_MAX_RADIUS = 6


class Fading(NamedTuple):
    """Rayleigh fading as asked for: the Es/N0 in a fade of 1, and the fades' mean power."""

    esn0: float
    mean_power: float
    codewords: int


def noise_error_db(scale: NoiseScale, samples: IQ, clean: Sequence[Complexes]) -> float:
    """For the noise core. `samples` is what `scale` made of the pieces of `clean`."""
    steps, rounding = _measure(samples, clean, scale.steps, ROUNDING_VARIANCE)
    wanted = (scale.steps / scale.deviation) ** 2
    return _decibels(steps**2 / (_variance(scale.levels) + rounding) / wanted)


def tester_error_db(
    scale: FadeScale,
    samples: IQ,
    clean: Sequence[Complexes],
    kept_bits: int,
    fading: Fading | None,
) -> float:
    """For a tester that floors the faded signal to `kept_bits` below a step.

    In `fading`, the figure is the shift in the mean that would give as many errors.
    """
    steps, rounding = _measure(
        samples, clean, scale.steps, ROUNDING_VARIANCE * scale.spacing**2, scale.offset
    )
    gains, entries = np.unique(scale.fades, return_inverse=True)
    values, counts = np.unique(samples[:_FLOORED_SAMPLES], return_counts=True)
    # The dither makes the mean of a copy's output that of its floored input, plus half a place.
    place = 2.0**-kept_bits
    heard = (np.floor(np.outer(gains * (scale.unit / place), values)) + 0.5) * place
    signal, shares = values + scale.offset, counts / counts.sum()
    slopes = heard @ (shares * signal) / (shares @ signal**2 or 1)
    distortion = (heard - np.outer(slopes, signal)) ** 2 @ shares

    noise = _variance(scale.noise.levels) + ROUNDING_VARIANCE + slopes**2 * rounding + distortion
    wanted = (scale.noise.steps / scale.noise.deviation) ** 2
    powers = ((slopes * steps) ** 2 / noise / wanted)[entries]
    if fading is None:
        return _decibels(powers[0])
    real = _equivalent_mean(fading.esn0 * powers, fading.codewords)
    return _decibels(real / (fading.esn0 * fading.mean_power))


def _measure(
    samples: IQ, clean: Sequence[Complexes], steps: float, variance: float, offset: float = 0.0
) -> tuple[float, float]:
    """The samples' scale and the variance of their rounding: as stated, unless they belie that."""
    sums, at = np.zeros(3), 0
    for piece in clean:
        signal = np.multiply(piece.view(np.float32), steps, dtype=np.float32)
        error = samples[at : (at := at + piece.size)].ravel() - signal + np.float32(offset)
        sums += signal @ signal, error @ signal, error @ error
    energy, along, squares = sums.tolist()
    if along**2 > _SIGMAS**2 * variance * energy:
        steps, squares = steps * (1 + along / energy), squares - along**2 / energy
    if abs(squares / samples.size / variance - 1) > _SIGMAS * math.sqrt(2 / samples.size):
        variance = squares / samples.size
    return steps, variance


def _variance(levels: Ints) -> float:
    """A noise value is the sum of two levels."""
    return 2 * float(np.mean(levels.astype(float) ** 2))


def _equivalent_mean(esn0: Reals, codewords: int) -> float:
    """The mean Es/N0 at which Rayleigh fading makes as many index errors as this table of fades.

    Both are integrals over the size of the right correlation, which is Rician in a given fade and
    Rayleigh over all. Noise beats no larger one than `_MAX_RADIUS`.
    """
    from scipy.special import i0e

    nodes, weights = np.polynomial.legendre.leggauss(64)
    r, a = (nodes + 1) * _MAX_RADIUS / 2, np.sqrt(esn0)[:, None]
    beaten = weights * r * -np.expm1((codewords - 1) * np.log(-np.expm1(-(r**2))))
    errors = fades.chances() @ (np.exp(-((r - a) ** 2)) * i0e(2 * a * r)) @ beaten
    low, high = 1e-20, 1e40
    for _ in range(40):
        mean = math.sqrt(low * high)
        too_many = np.exp(-(r**2) / (1 + mean)) / (1 + mean) @ beaten > errors
        low, high = (mean, high) if too_many else (low, mean)
    return mean


def _decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-100))
