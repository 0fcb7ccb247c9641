"""Type aliases for the arrays that pass between modules, and a few array helpers."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
#: int16 of shape (n, 2): I, then Q. Its bytes are those of a sample or gain stream.
IQ: TypeAlias = NDArray[Any]
#: Stream words, as a structured array with a dtype from `cpmss.fixed.words`.
Words: TypeAlias = NDArray[Any]


def check_samples(samples: ArrayLike) -> Complexes:
    """`samples` as an array, if it is one row of finite complex values."""
    r = np.asarray(samples)
    if r.ndim != 1 or (r.size and r.dtype.kind != "c"):
        raise InputError(
            f"samples must be one row of complex IQ values, not {r.dtype} of shape {r.shape}"
        )
    if not np.isfinite(r).all():
        raise InputError("the samples hold NaN or infinite values; remove or zero them")
    return r


def as_complex64(samples: Complexes) -> Complexes:
    """A complex64 copy, in which values that overflow become infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return samples.astype(np.complex64)


def windows(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Each run of `width` values of a contiguous array, as a row.

    It is `sliding_window_view` without the checks, which add up where it is called for every block.
    """
    shape = values.size - width + 1, width
    return np.ndarray(shape, values.dtype, values, strides=2 * (values.itemsize,))
