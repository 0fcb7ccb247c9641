"""The amplifier, delay and noise, on plain samples."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes

#: The fractional-delay filter's half-length, in samples.
DELAY_REACH = 8


def rapp(samples: ArrayLike, ibo_db: float) -> Complexes:
    """The Rapp amplifier with p = 2 and saturation at 1, backed off from input power 1."""
    x = np.asarray(samples) * 10 ** (-ibo_db / 20)
    power = x.real**2 + x.imag**2
    return x / np.sqrt(np.sqrt(1 + power**2))


def delay(samples: Complexes, lag: float) -> Complexes:
    """`samples` later by `lag` samples, by windowed-sinc interpolation. Zeros fill the gap."""
    whole = round(lag)
    t = np.arange(-DELAY_REACH, DELAY_REACH + 1) - (lag - whole)
    taps = np.sinc(t) * np.cos(np.pi * t / (2 * DELAY_REACH + 1)) ** 2
    start = DELAY_REACH + abs(whole) - whole
    return np.convolve(np.pad(samples, abs(whole)), taps)[start : start + samples.size]


def complex_normal(rng: np.random.Generator, count: int, variance: float) -> Complexes:
    """`count` draws from CN(0, variance)."""
    draws = rng.standard_normal(2 * count)
    draws *= np.sqrt(variance / 2)
    return draws.view(complex)
