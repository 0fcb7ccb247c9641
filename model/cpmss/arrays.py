"""Names for the kinds of array that pass between modules."""

from __future__ import annotations

from typing import Any, TypeAlias

from numpy.typing import NDArray

Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
#: int16 of shape (n, 2): I, then Q. Its bytes are those of a sample or gain stream.
IQ: TypeAlias = NDArray[Any]
#: Stream words, as a structured array with a dtype from `cpmss.words`.
Words: TypeAlias = NDArray[Any]
