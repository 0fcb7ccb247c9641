"""NumPy's .npy: one complex row or column."""

from __future__ import annotations

import io
import math

from numpy.lib import format as npy

from ..errors import InputError
from .encoding import Encoding
from .recording import Interleaved, Recording, real_valued
from .streams import Input, reading


def open_npy(source: Input) -> Recording:
    with reading(source.name):
        old = npy.read_magic(source) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(source)
    length = math.prod(shape)
    if length <= 0:
        raise InputError(f"{source.name} is empty: it holds no samples")
    if dtype.kind in "biuf":
        raise real_valued(source.name, f"it holds {dtype.name}")
    if dtype.kind != "c" or length not in shape:
        raise InputError(
            f"{source.name} holds {dtype} of shape {shape}; save one complex row or column"
        )
    encoding = Encoding(dtype.str[0], "f", dtype.itemsize // 2)
    return Interleaved(source, "npy", encoding, [(source.position, length * dtype.itemsize)])


def npy_header(length: int) -> bytes:
    """What precedes `length` samples of complex64."""
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (length,)})
    return header.getvalue()
