"""MATLAB's .mat: up to v7 through SciPy, in memory, and v7.3 through h5py, streamed."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from ..arrays import Complexes
from ..errors import InputError
from .encoding import CF32
from .recording import BLOCK_SAMPLES, Recording, real_valued
from .streams import Input, reading

VARIABLE = "iq"
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


class _Vector(Recording):
    """A row or column in a NumPy array or an HDF5 dataset."""

    def __init__(self, name: str, array: Any) -> None:
        super().__init__(name, "mat", math.prod(array.shape))
        self._array = array

    def _blocks(self, offset: int) -> Iterator[Complexes]:
        shape = self._array.shape
        for start in range(offset, max(shape), BLOCK_SAMPLES):
            piece = slice(start, start + BLOCK_SAMPLES)
            with reading(self.name):
                values = self._array[tuple(piece if size > 1 else 0 for size in shape)]
            if values.dtype.names:
                yield (
                    np.stack([values["real"], values["imag"]], 1).astype(float).view(complex)[:, 0]
                )
            else:
                yield values.astype(complex)


def open_mat(stack: ExitStack, source: Input, variable: str | None) -> Recording:
    # v7.3 is HDF5 behind a header of 512 bytes, which some programs leave out.
    start = source.read(520)
    source.seek(0)
    with reading(source.name):
        if _HDF5_MAGIC in (start[:8], start[512:]):
            import h5py

            file = stack.enter_context(h5py.File(source.file, "r"))
            arrays = {key: item for key, item in file.items() if isinstance(item, h5py.Dataset)}
        else:
            from scipy.io import loadmat

            loaded = loadmat(source.file).items()
            arrays = {key: item for key, item in loaded if isinstance(item, np.ndarray)}
        return _Vector(source.name, arrays[_choose(arrays, variable, source.name)])


def _choose(arrays: dict[str, Any], variable: str | None, name: str) -> str:
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"{name} has no array {variable!r}; it has {_list(arrays) or 'none'}")
        arrays = {variable: arrays[variable]}
    vectors = {key: array for key, array in arrays.items() if _is_vector(array)}
    candidates = [key for key, array in vectors.items() if _is_complex(array)]
    if len(candidates) > 1:
        raise InputError(
            f"{name} holds several complex arrays ({', '.join(candidates)}); "
            "choose one with --variable"
        )
    if candidates:
        return candidates[0]
    filled = {key: array for key, array in arrays.items() if not _is_empty(array)}
    if not filled:
        raise InputError(f"{name} is empty: it holds no samples")
    if not any(_is_complex(array) or array.dtype.kind in "OV" for array in filled.values()):
        raise real_valued(name, f"it holds {_list(filled)}")
    raise InputError(
        f"{name} holds no complex row or column, only {_list(filled)}; "
        "save the samples as a variable of their own"
    )


def _is_vector(array: Any) -> bool:
    return not _is_empty(array) and sum(size > 1 for size in array.shape) == 1


def _is_empty(array: Any) -> bool:
    # v7.3 stores an empty array's dimensions in its place.
    return not array.size or "MATLAB_empty" in getattr(array, "attrs", ())


def _is_complex(array: Any) -> bool:
    dtype = array.dtype
    return dtype.kind == "c" or (dtype.names == ("real", "imag") and not dtype.hasobject)


def _list(arrays: dict[str, Any]) -> str:
    def size(array: Any) -> str:
        # HDF5 has MATLAB's dimensions in reverse.
        shape = array.shape if isinstance(array, np.ndarray) else array.shape[::-1]
        return "x".join(map(str, shape))

    return ", ".join(f"{key} {size(array)}" for key, array in arrays.items())


def write_mat(file: IO[bytes], chunks: Iterable[bytes]) -> None:
    """One column of single precision, from the bytes of cf32."""
    from scipy.io import savemat

    # SciPy seeks as it writes, which a pipe cannot.
    buffer = io.BytesIO()
    savemat(buffer, {VARIABLE: CF32.decode(b"".join(chunks))}, oned_as="column")
    file.write(buffer.getbuffer())
