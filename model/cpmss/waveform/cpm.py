"""Binary continuous-phase modulation."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Ints, Reals
from .parameters import Waveform

SRC_ROLLOFF = 0.3
GAUSS_BT = 0.3


def _frequency_pulse(pulse: str, t: Reals, memory: int) -> Reals:
    """The pulse, up to a factor, at `t` chips from its centre."""
    if pulse == "rec":
        return np.ones_like(t)
    x = 2 * t / memory
    if pulse == "rc":
        return 1 + np.cos(np.pi * x)
    if pulse == "src":
        # The pole at |x| = 1 / (2 · roll-off) lies outside the pulse.
        return np.sinc(x) * np.cos(np.pi * SRC_ROLLOFF * x) / (1 - (2 * SRC_ROLLOFF * x) ** 2)
    from scipy.special import erf

    slope = np.pi * GAUSS_BT * np.sqrt(2 / np.log(2))
    return erf(slope * (t + 0.5)) - erf(slope * (t - 0.5))


@lru_cache(maxsize=32)
def phase_pulse(pulse: str, memory: int, oversampling: int) -> Reals:
    """q at each sample of the pulse, as `memory` rows of `oversampling`; q(LT) = 1/2."""
    # The pulses are smooth, so Gauss-Legendre over each sample is exact to rounding.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    t = (np.arange(memory * oversampling)[:, None] + (nodes + 1) / 2) / oversampling
    areas = _frequency_pulse(pulse, t - memory / 2, memory) @ weights
    q = ((np.cumsum(areas) - areas) / (2 * areas.sum())).reshape(memory, oversampling)
    q.flags.writeable = False
    return q


def settled_phase(h: Fraction, chip_sum: Ints) -> Reals:
    """πh times a sum of chips, reduced in integers so that long packets lose no precision."""
    return np.pi * (chip_sum * h.numerator % (2 * h.denominator)) / h.denominator


def cpm(waveform: Waveform, chips: ArrayLike) -> Complexes:
    """Modulate chips of ±1 along the last axis, from rest. A chip of 0 is no chip at all."""
    settled, active = chip_states(np.asarray(chips, dtype=np.int8), waveform.memory)
    samples = chip_samples(waveform, settled, active)
    return samples.reshape(*settled.shape[:-1], settled.shape[-1] * waveform.oversampling)


def chip_states(chips: Ints, memory: int) -> tuple[Ints, list[Ints]]:
    """At each chip, the sum of those whose pulse is over, and the others, newest first."""
    count = chips.shape[-1]
    padded = np.concatenate([np.zeros((*chips.shape[:-1], memory), chips.dtype), chips], axis=-1)
    active = [padded[..., memory - age : memory - age + count] for age in range(memory)]
    return np.cumsum(padded[..., :count], axis=-1, dtype=np.int64), active


def chip_samples(waveform: Waveform, settled: Ints, active: list[Ints]) -> Complexes:
    """The P samples of a chip in each of these states."""
    q = phase_pulse(waveform.pulse, waveform.memory, waveform.oversampling)
    phase = settled_phase(waveform.mod_index, settled)[..., None]
    for chips, part in zip(active, q, strict=True):
        phase = phase + 2 * np.pi * float(waveform.mod_index) * chips[..., None] * part
    samples = 1j * phase
    return np.exp(samples, out=samples)
