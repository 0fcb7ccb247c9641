"""What the kernels share. A work array's row has `LANES` real parts, and as many imaginary.

Numba's cache notices a change only to a kernel's own file. After one here, delete `__pycache__`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from ..arrays import Reals
from . import LANES
from .lanes import if_above, load, store

ROW = 2 * LANES
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
inline: Callable[[Any], Any] = njit(forceinline=True, **_OPTIONS)


def kernel(arguments: str) -> Callable[[Any], Any]:
    def build(function: Any) -> Any:
        try:
            return njit(f"({arguments},)", cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # there is no folder for the cache, or no room in it
            return njit(f"({arguments},)", **_OPTIONS)(function)

    return build


@inline
def zeros(rows: int) -> Reals:
    """Zeros that start on a cache line."""
    floats = np.zeros(rows * ROW + LANES, np.float32)
    return floats[-(np.intp(floats.ctypes.data) // 4) % LANES :]


@inline
def get(work: Reals, row: int) -> Any:
    return load(work, row * ROW), load(work, row * ROW + LANES)


@inline
def put(work: Reals, row: int, value: Any) -> None:
    store(work, row * ROW, value[0])
    store(work, row * ROW + LANES, value[1])


@inline
def times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@inline
def minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1]


@inline
def power(a: Any) -> Any:
    return a[0] * a[0] + a[1] * a[1]


@inline
def larger(a: Any, b: Any) -> Any:
    return if_above(a, b, a, b)


@inline
def four(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The Hadamard transform of four values."""
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@inline
def hadamard(work: Reals, first: int, rows: int, done: int) -> None:
    """Finish the Hadamard transform of these rows in place, from transforms of size `done`."""
    start, stop, apart = first * ROW, (first + rows) * ROW, done * ROW
    while apart < rows * ROW:
        left = rows * ROW // apart
        radix = 2 if left == 2 else 4 if left in (4, 16) else 8
        for group in range(start, stop, radix * apart):
            if radix == 2:
                for at in range(group, group + apart, LANES):
                    a, b = load(work, at), load(work, at + apart)
                    store(work, at, a + b)
                    store(work, at + apart, a - b)
            elif radix == 4:
                for at in range(group, group + apart, LANES):
                    low = four_at(work, at, apart)
                    for n in range(4):
                        store(work, at + n * apart, low[n])
            else:
                for at in range(group, group + apart, LANES):
                    low, high = four_at(work, at, apart), four_at(work, at + 4 * apart, apart)
                    for n in range(4):
                        store(work, at + n * apart, low[n] + high[n])
                        store(work, at + (n + 4) * apart, low[n] - high[n])
        apart *= radix


@inline
def four_at(work: Reals, at: int, apart: int) -> Any:
    a, b = load(work, at), load(work, at + apart)
    return four(a, b, load(work, at + 2 * apart), load(work, at + 3 * apart))
