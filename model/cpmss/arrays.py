"""Names for the kinds of array that pass between modules, and a view that they share."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
#: int16 of shape (n, 2): I, then Q. Its bytes are those of a sample or gain stream.
IQ: TypeAlias = NDArray[Any]
#: Stream words, as a structured array with a dtype from `cpmss.words`.
Words: TypeAlias = NDArray[Any]


def windows(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Each run of `width` values of a contiguous array, as a row.

    It is `sliding_window_view` without the checks, which add up where it is called for every block.
    """
    shape = values.size - width + 1, width
    return np.ndarray(shape, values.dtype, values, strides=2 * (values.itemsize,))
