"""The symbol interleaver, which scatters a burst of errors over the code's steps."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Ints, Reals


def air_order(count: int) -> Ints:
    """For each place on the air, the step of the code that is sent there."""
    stride = next(s for s in range(3 * count // 8, count + 1) if math.gcd(s, count) == 1)
    return np.arange(count) * stride % count


def interleave(symbols: Ints) -> Ints:
    return symbols[air_order(len(symbols))]


def deinterleave(rows: Reals) -> Reals:
    return rows[np.argsort(air_order(len(rows)))]
