"""One symbol's correlations, as a plain product with the codewords, and the choice among them."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import IQ, Complexes, Ints
from ...waveform import Waveform
from ...waveform.transmitter import modulate
from ..search_spec import OVERSAMPLING
from .spec import (
    GAIN_BITS,
    PHASOR_BITS,
    PHASORS,
    POOL_BITS,
    PULSE_FRACTION,
    PULSE_LEAD,
    PULSE_SHIFT,
    PULSES,
    TURN_BITS,
    ReceiverSpec,
    Rule,
)


class Pick(NamedTuple):
    """The likeliest codeword and its correlation; every codeword's score; all magnitudes' sum."""

    codeword: int
    i: int
    q: int
    magnitude: int
    scores: list[int]
    total: int


class BitTrueDespreader:
    """Keeps the latest limited samples. Its floats hold whole numbers, exactly."""

    def __init__(self, spec: ReceiverSpec) -> None:
        self._spec, self._codewords = spec, _codewords(spec.sf)
        self._samples, self._first = np.zeros(0, complex), 0
        self._ramp = np.arange(spec.period + OVERSAMPLING, dtype=np.int64)
        self._pulses = PULSES.reshape(-1, 2, OVERSAMPLING).astype(complex) / 2**PULSE_SHIFT

    def push(self, samples: IQ) -> None:
        self._samples = np.concatenate([self._samples, samples @ np.array([1, 1j])])

    def forget(self, before: int) -> None:
        if before > self._first:
            self._samples, self._first = self._samples[before - self._first :], before

    def correlate(self, time: int, phase: int, frequency: int, codewords: slice) -> Ints:
        """I and Q for each codeword, of the symbol that starts `time` quarters of a sample in.

        The carrier has `phase` at the first sample that is read, and gains `frequency` with each.
        """
        whole, fraction = divmod(time, 2**PULSE_FRACTION)
        start = whole - PULSE_LEAD - self._first
        angles = (phase % 2**TURN_BITS + frequency * self._ramp) >> (TURN_BITS - PHASOR_BITS)
        rotated = self._samples[start : start + angles.size] * PHASORS[angles % PHASORS.size]
        chips, (rising, falling) = rotated.reshape(-1, OVERSAMPLING), self._pulses[fraction]
        pulses = np.floor((chips[:-1] @ rising + chips[1:] @ falling).view(float)).view(complex)
        sums = (self._codewords[codewords] @ pulses).view(float).astype(np.int64)
        return sums.reshape(-1, 2) >> self._spec.correlation_shift


@cache
def _codewords(sf: int) -> Complexes:
    """The conjugate of each codeword where its chips start, which is where its pulses peak."""
    waveform = Waveform(sf, sf - 2, oversampling=1)
    return np.rint([modulate(waveform, [u]) for u in range(waveform.codewords)]).conj() + 0j


def magnitude(i: int, q: int) -> int:
    """Within 7% of |i + jq|."""
    small, large = sorted((abs(i), abs(q)))
    return large + (small >> 2) + (small >> 3)


def magnitudes(correlations: Ints) -> Ints:
    """`magnitude` along the last axis."""
    sizes = np.abs(correlations)
    small, large = sizes.min(axis=-1), sizes.max(axis=-1)
    return large + (small >> 2) + (small >> 3)


def pick(correlations: Ints, rule: Rule) -> Pick:
    """Without PSK the score trusts the phase only in part, so that it outlives a fade."""
    sizes = magnitudes(correlations)
    psk = rule == Rule.PSK
    scores = np.abs(correlations).max(axis=1) if psk else sizes + (correlations[:, 0] >> 1)
    best = 0 if rule == Rule.FIRST else int(scores.argmax())
    i, q = correlations[best].tolist()
    return Pick(best, i, q, int(sizes[best]), scores.tolist(), int(sizes.sum()))


def pooled(correlations: Ints, gains: Ints) -> Ints:
    """Rows of correlations as the pool keeps them, each under its gain. Q is always even."""
    limit = 2 ** (POOL_BITS - 1) - 1
    halves = correlations * gains[:, None, None] >> np.array([GAIN_BITS - 1, GAIN_BITS])
    limits = np.array([limit, limit // 2])
    return ((halves + 1) >> 1).clip(-limits, limits) * np.array([1, 2])
