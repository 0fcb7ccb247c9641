"""The limiter, which brings any level to four bits and so holds a burst down."""

from __future__ import annotations

import numpy as np

from ...arrays import IQ
from .spec import LEVEL_BITS, LEVEL_GAINS, LEVEL_SAMPLES, LIMITED_BITS


class BitTrueLimiter:
    """Divides each sample by the mean size of the latest ones, itself among them."""

    def __init__(self) -> None:
        self._sizes = np.zeros(LEVEL_SAMPLES, np.int64)

    def push(self, samples: IQ) -> IQ:
        parts = samples.astype(np.int64)
        sizes = np.concatenate([self._sizes, np.abs(parts).sum(axis=1)])
        self._sizes, totals = sizes[-LEVEL_SAMPLES:], np.cumsum(sizes)
        levels = totals[LEVEL_SAMPLES:] - totals[:-LEVEL_SAMPLES]
        lengths = np.frexp(levels)[1].astype(np.int64)
        gains = LEVEL_GAINS[(levels << LEVEL_BITS) >> lengths]
        halves = (2 * parts * gains[:, None]) >> lengths[:, None]
        limit = 2 ** (LIMITED_BITS - 1) - 1
        return ((halves + 1) >> 1).clip(-limit, limit).astype(np.int16)
