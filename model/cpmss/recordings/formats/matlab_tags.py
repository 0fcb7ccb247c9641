"""Checking a .mat file before v7.3: SciPy trusts its types and sizes, and a wrong one crashes."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION = 1, 2, 3, 5, 16
_COMPLEX = 0x800
_V4_WIDTHS, _V4_SPARSE = (8, 4, 4, 2, 2, 1), 2


def check_tags(data: bytes) -> None:
    """Raises an error, of any class, if the elements do not fit together."""
    if 0 in data[:4]:  # where later versions have text
        _check_v4(data)
        return
    order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    for kind, body in _elements(memoryview(data)[HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            inflated = memoryview(zlib.decompressobj().decompress(body))
            kind, body = next(_elements(inflated, order))
        if kind == _MATRIX:
            _check_matrix(body, order)


def _check_v4(data: bytes) -> None:
    order = "<" if struct.unpack_from("<I", data)[0] < 5000 else ">"
    at = 0
    while at < len(data):
        kind, rows, columns, imaginary, name = struct.unpack_from(f"{order}5I", data, at)
        parts = 2 if imaginary == 1 and kind % 10 != _V4_SPARSE else 1
        at += 20 + name + rows * columns * parts * _V4_WIDTHS[kind // 10 % 10]
    if at > len(data):
        raise ValueError("an array runs past the end")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element shares its 8 bytes with its tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            size = 0
        else:
            if at + 8 + size > len(data) and kind != _MATRIX:  # Octave may overstate a matrix
                raise ValueError("an element runs past the end")
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(body: memoryview, order: str) -> None:
    if not body:
        return
    parts = list(_elements(body, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kinds, category = [kind for kind, _ in parts], flags & 0xFF
    sound = len(parts[0][1]) == 8 and set(kinds) <= {*_PLAIN, _MATRIX}
    if category in (_CELL, _STRUCT, _OBJECT):
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        # A struct with no fields takes no room, whatever its size.
        sound &= math.prod(shape) <= max(len(body), 2**20)
    elif category < _FUNCTION:
        # The flags, the shape and the name; a sparse one's indices; the real and imaginary parts.
        needed = 4 + 2 * (category == _SPARSE) + bool(flags & _COMPLEX)
        sound &= len(kinds) >= needed and _MATRIX not in kinds
    if not sound:
        raise ValueError("an array's tags do not fit it")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_matrix(part, order)
