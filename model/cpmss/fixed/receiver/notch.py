"""The notch, which takes out one narrow interferer while it is the loudest thing in the channel.

A narrow signal turns by much the same angle w over every chip, so the samples a chip to either
side foretell it. MSK turns one way as often as the other, and noise not at all, so they leave the
notch off, and it then changes no sample.
"""

from __future__ import annotations

from itertools import accumulate

import numpy as np

from ...arrays import IQ, Ints
from .spec import NOTCH_LAG, NOTCH_LEAK, NOTCH_SHIFT, NOTCH_TURNS, NOTCH_WEIGHTS, TURN_SUM_SHIFT


class BitTrueNotch:
    """Gives x[n] - (w·x[n - lag] + w*·x[n + lag]) / 2, `NOTCH_LAG` samples late."""

    def __init__(self) -> None:
        self._held, self._sums = np.zeros((2 * NOTCH_LAG, 2), np.int64), [0, 0]

    def push(self, samples: IQ) -> IQ:
        parts = np.concatenate([self._held, samples])
        self._held = parts[-2 * NOTCH_LAG :]
        x, octants = parts @ np.array([1, 1j]), _octants(parts[NOTCH_LAG:])
        turns = NOTCH_TURNS[(octants[NOTCH_LAG:] - octants[:-NOTCH_LAG]) % 8]
        i, q = self._leaky(0, turns.real), self._leaky(1, turns.imag)
        w = NOTCH_WEIGHTS[i >> TURN_SUM_SHIFT, q >> TURN_SUM_SHIFT]
        foretold = w * x[: -2 * NOTCH_LAG] + w.conj() * x[2 * NOTCH_LAG :]
        foretold = foretold.view(float).astype(np.int64).reshape(-1, 2) >> NOTCH_SHIFT + 1
        return (parts[NOTCH_LAG:-NOTCH_LAG] - foretold).clip(-(2**15), 2**15 - 1).astype(np.int16)

    def _leaky(self, part: int, terms: Ints) -> Ints:
        """The sum as it stood before each term."""
        *before, self._sums[part] = accumulate(
            terms.astype(np.int64).tolist(),
            lambda total, term: total + term - (total >> NOTCH_LEAK),
            initial=self._sums[part],
        )
        return np.array(before, np.intp)


def _octants(parts: Ints) -> Ints:
    """Which eighth of a turn each sample lies in."""
    i, q = parts.T
    octants = (np.abs(q) > np.abs(i)).astype(np.intp)
    octants = np.where(i < 0, 3 - octants, octants)
    return np.where(q < 0, 7 - octants, octants)
