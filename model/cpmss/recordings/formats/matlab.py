"""MATLAB's .mat: up to v7 through SciPy, in memory, and v7.3 through h5py, streamed."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from ...arrays import Complexes
from ...errors import InputError, ToolError
from ..encoding import CF32
from ..recording import BLOCK_SAMPLES, Recording, real_valued
from ..streams import Input, reading
from .matlab_tags import check_tags
from .pairs import named_pairs
from .signatures import HDF5, OCTAVE

VARIABLE = "iq"
#: How deep in structs and cells, and among how many of their elements, arrays are looked for.
MAX_DEPTH, MAX_ELEMENTS = 8, 64

Arrays = Iterator[tuple[str, Any]]


class _Vectors(Recording):
    """One complex row or column, or two real ones, in NumPy arrays or HDF5 datasets."""

    def __init__(self, name: str, arrays: list[Any]) -> None:
        super().__init__(name, "mat", max(arrays[0].shape))
        self._arrays = arrays

    def _blocks(self, offset: int) -> Iterator[Complexes]:
        for start in range(offset, self.length or 0, BLOCK_SAMPLES):
            with reading(self.name), np.errstate(all="ignore"):  # a NaN is refused by its place
                parts = [part for array in self._arrays for part in _parts(array, start)]
                block = np.stack(parts, 1).astype(float).view(complex)[:, 0]
            yield block


def _parts(array: Any, start: int) -> list[Any]:
    """A block of each real row or column that `array` holds."""
    axis = int(np.argmax(array.shape))
    values = array[(slice(None),) * axis + (slice(start, start + BLOCK_SAMPLES),)]
    rows = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
    if rows.dtype.names:
        return [rows[0]["real"], rows[0]["imag"]]
    return [rows[0].real, rows[0].imag] if rows.dtype.kind == "c" else list(rows)


def open_mat(stack: ExitStack, source: Input, variable: str | None) -> Recording:
    start = source.read(520)
    source.seek(0)
    if OCTAVE.match(start):
        raise InputError(f"{source.name} is in Octave's own format; save it again with save -v7")
    with reading(source.name):
        # v7.3 is HDF5 behind a header of 512 bytes, which some programs leave out.
        if HDF5 in (start[:8], start[512:]):
            try:
                import h5py
            except ModuleNotFoundError:
                raise ToolError(
                    f"{source.name} is a v7.3 or HDF5 file, which needs h5py; "
                    "run pip install h5py, or save it again with -v7"
                ) from None
            found = _in_hdf5(stack.enter_context(h5py.File(source.file, "r")), "", 0)
        else:
            from scipy.io import loadmat

            check_tags(source.read(source.size or 0))
            source.seek(0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of variables that it skips, which are then missed
                loaded = loadmat(source.file).items()
            found = (
                each for key, item in loaded if key[:2] != "__" for each in _in_v5(item, key, 0)
            )
        return _Vectors(source.name, _choose(dict(found), variable, source.name))


def _in_v5(item: Any, path: str, depth: int) -> Arrays:
    """The numeric arrays in `item`, under the names by which MATLAB would reach them."""
    if not isinstance(item, np.ndarray) or depth > MAX_DEPTH:
        return
    if item.dtype.kind in "biufc":
        yield path, item
    elif item.dtype.hasobject:
        for number, element in enumerate(item.ravel("F")[:MAX_ELEMENTS], 1):
            if not item.dtype.names:
                yield from _in_v5(element, f"{path}{{{number}}}", depth + 1)
            for field in item.dtype.names or ():
                place = f"({number})" * (item.size > 1)
                yield from _in_v5(element[field], f"{path}{place}.{field}", depth + 1)


def _in_hdf5(item: Any, path: str, depth: int) -> Arrays:
    import h5py

    if depth > MAX_DEPTH:
        return
    if isinstance(item, h5py.Group):
        if set(item) == {"type", "value"} and getattr(item["type"], "shape", None) == ():
            yield from _in_hdf5(item["value"], path, depth + 1)  # Octave wraps each variable so
            return
        for key in (key for key in item if not key.startswith("#")):
            yield from _in_hdf5(item.get(key), f"{path}.{key}".lstrip("."), depth + 1)
    elif not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") == b"char":
        return
    elif h5py.check_dtype(ref=item.dtype) and item.size <= MAX_ELEMENTS:
        for number, reference in enumerate(np.ravel(item), 1):
            yield from _in_hdf5(item.file[reference], f"{path}{{{number}}}", depth + 1)
    elif item.dtype.kind in "biufc" or _is_complex(item):
        yield path, item


def _choose(arrays: dict[str, Any], variable: str | None, name: str) -> list[Any]:
    """A complex vector, or else real ones named as I and Q, or else a matrix of the two."""
    if variable is not None:
        keys = [key.strip() for key in variable.split(",")]
        for key in keys:
            inside = {k: a for k, a in arrays.items() if k == key or k.startswith(f"{key}.")}
            if not inside:
                raise InputError(f"{name} has no array {key!r}; it has {_list(arrays) or 'none'}")
        if len(keys) > 1:
            if len(keys) > 2 or not _are_parts(*(arrays.get(key) for key in keys)):
                raise InputError("--variable I,Q takes two real rows or columns of one length")
            return [arrays[key] for key in keys]
        arrays = inside
    filled = {key: array for key, array in arrays.items() if not _is_empty(array)}
    if not filled:
        raise InputError(f"{name} is empty: it holds no samples")
    keys = list(filled)
    wholes = [[key] for key in keys if _is_complex(filled[key]) and _rows(filled[key]) == 1]
    pairs = [[keys[i], keys[q]] for i, q in named_pairs(keys)]
    pairs = [pair for pair in pairs if _are_parts(*map(filled.get, pair))]
    matrices = [[key] for key in keys if not _is_complex(filled[key]) and _rows(filled[key]) == 2]
    for kind, found in (
        ("complex arrays", [whole for whole in wholes if whole[0].isidentifier()] or wholes),
        ("pairs of I and Q", pairs),
        ("matrices of two columns", matrices),
    ):
        if len(found) > 1:
            names = ", ".join(",".join(each) for each in found)
            raise InputError(f"{name} holds several {kind} ({names}); choose one with --variable")
        if found:
            return [filled[key] for key in found[0]]
    if any(map(_is_complex, filled.values())):
        raise InputError(
            f"{name} holds no complex row or column, only {_list(filled)}; "
            "save the samples as a variable of their own"
        )
    if sum(_rows(array) == 1 for array in filled.values()) > 1:
        raise InputError(
            f"cannot tell which arrays of {name} are I and Q, among {_list(filled)}; "
            "name them with --variable I,Q"
        )
    raise real_valued(name, f"it holds {_list(filled)}")


def _rows(array: Any) -> int:
    """How many rows or columns run along its longest side; 0 for a scalar."""
    longest = max(array.shape, default=0)
    return math.prod(array.shape) // longest if longest > 1 and not _is_empty(array) else 0


def _are_parts(*arrays: Any) -> bool:
    real = all(a is not None and _rows(a) == 1 and not _is_complex(a) for a in arrays)
    return real and arrays[0].size == arrays[1].size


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
