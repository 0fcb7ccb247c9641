"""The order of the code's steps on the air, in which a burst spoils only scattered ones."""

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
