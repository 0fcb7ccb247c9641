"""Tail accuracy: down to what BER the noise core's noise is Gaussian after correlation.

A decision errs when a weighted sum of a symbol's noise passes a threshold. Each term is a weight
times a level of the table, so the sum's cumulant generating function is known exactly, and the
saddlepoint formula of Lugannani and Rice turns it into the tail.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import combinations

import numpy as np

from ..arrays import Ints, Reals
from ..waveform import Waveform
from ..waveform.codebook import codebook

#: The relative error that is allowed between the tail's probability and a Gaussian's.
TOLERANCE = 0.05
#: The thresholds that are tried, in standard deviations. The last is a probability of 1e-33.
_THRESHOLDS = np.arange(2, 12, 0.05)
#: The codewords whose pairs are searched. The pairs of a long symbol hardly differ.
_CODEWORDS, _SEARCHED_SAMPLES = 8, 2048


def trusted_ber(waveform: Waveform, levels: Ints) -> float:
    """The lowest BER in AWGN that a table gets right to TOLERANCE; 0 if it adds no noise."""
    if not levels.any():
        return 0.0
    weights, reached = worst_weights(waveform), 0.0
    for tilt in _THRESHOLDS:
        threshold, chance = tail(weights, levels, tilt)
        if abs(chance / gaussian_tail(threshold) - 1) > TOLERANCE:
            break
        reached = threshold
    # The union bound on the BER at that threshold, which errs on the safe side.
    return 2**waveform.symbol_bits / 4 * math.exp(-(reached**2) / 2)


@lru_cache(maxsize=16)
def worst_weights(waveform: Waveform) -> Reals:
    """The weights of the least Gaussian decision statistic: the one a few samples dominate."""
    count = min(waveform.codewords, _CODEWORDS, _SEARCHED_SAMPLES // waveform.symbol_samples)
    rows = codebook(waveform)[np.arange(max(2, count))]
    turns = np.exp(2j * np.pi * np.arange(8) / 8)
    sums = [rows[0], *(a - turn * b for a, b in combinations(rows, 2) for turn in turns)]
    parts = ((each * carrier).view(float) for each in sums for carrier in turns[:2])
    units = (part / math.sqrt(part @ part) for part in parts)
    return max(units, key=lambda unit: np.sum((unit * unit) ** 3))


def tail(weights: Reals, levels: Ints, tilt: float) -> tuple[float, float]:
    """A threshold near `tilt`, and the probability that weighted unit noise exceeds it."""
    sizes, counts = np.unique(np.abs(weights).round(6), return_counts=True)
    terms = np.outer(sizes, levels / math.sqrt(2 * levels.var()))
    counts = 2 * counts  # each noise value is the sum of two levels
    tilted = np.exp(tilt * terms)
    total = tilted.mean(axis=1)
    mean = (tilted * terms).mean(axis=1) / total
    variance = (tilted * terms**2).mean(axis=1) / total - mean**2
    threshold = float(counts @ mean)
    w = math.sqrt(2 * (tilt * threshold - counts @ np.log(total)))
    u = tilt * math.sqrt(counts @ variance)
    density = math.exp(-w * w / 2) / math.sqrt(2 * math.pi)
    return threshold, gaussian_tail(w) + density * (1 / u - 1 / w)


def gaussian_tail(threshold: float) -> float:
    return math.erfc(threshold / math.sqrt(2)) / 2
