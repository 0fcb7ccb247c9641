"""The files of GNU Radio's File Meta Sink: runs of samples, each behind a header.

A header is a serialised PMT dictionary. Its standard fields come first and have fixed sizes, so
they are found by name, and the dictionary of extra tags after them is stepped over.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...errors import InputError
from ..encoding import Encoding
from ..recording import Interleaved, Recording, Run, real_valued
from ..streams import Input, reading
from .rates import rate_change

_HEADER_BYTES = 160
#: With its extra tags.
_MAX_HEADER_BYTES = 2**26
#: How the value after each PMT tag is packed. The tags 0 and 1 are true and false.
_PACKING = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
#: By `gr_file_types`.
_NUMBERS = {0: ("i", 1), 1: ("i", 2), 2: ("i", 4), 4: ("i", 8), 5: ("f", 4), 6: ("f", 8)}


def is_header(start: bytes) -> bool:
    return bool(re.match(rb"(?s)[\x07\x09]\x07.{0,140}\x02\x00\x04strt", start))


def _field(header: bytes, name: str) -> Any:
    key = struct.pack(">BH", 2, len(name)) + name.encode()
    at = header.index(key) + len(key)
    tag = header[at]
    return tag == 0 if tag < 2 else struct.unpack_from(_PACKING[tag], header, at + 1)[0]


class _Header(NamedTuple):
    """`length` is its own, with the extra tags, and `size` that of its samples, in bytes."""

    length: int
    size: int
    encoding: Encoding
    rate: float | None


def _read_header(source: Input) -> _Header:
    header = source.peek(_HEADER_BYTES)
    with reading(source.name):
        if not is_header(header) or not 100 <= _field(header, "strt") <= _MAX_HEADER_BYTES:
            raise ValueError(f"a GNU Radio header is missing at byte {source.position}")
        if not _field(header, "cplx"):
            raise real_valued(source.name, "its GNU Radio header says so")
        length, size, rate = (_field(header, name) for name in ("strt", "bytes", "rx_rate"))
        if size < 0 or not isinstance(length + size, int):
            raise ValueError(f"the header at byte {source.position} states {size} bytes")
        encoding = Encoding("<", *_NUMBERS[_field(header, "type")])
    # The sink's default of 1 says nothing.
    return _Header(length, size, encoding, float(rate) if 1 < rate < math.inf else None)


def open_gnuradio(source: Input) -> Recording:
    if not is_header(source.peek(_HEADER_BYTES)):
        raise InputError(f"{source.name} has no GNU Radio header; give its real format, as cf32")
    # A tag on the first sample may leave an empty run, with the sink's own rate.
    first = _read_header(source)
    while not first.size and _begins_run(source.peek(first.length + _HEADER_BYTES)[first.length :]):
        source.seek(source.position + first.length)
        first = _read_header(source)
    flaws = list[str]()
    recording = Interleaved(source, "gnuradio", first.encoding, _runs(source, first, flaws))
    recording.sample_rate, recording.warnings = first.rate, flaws
    return recording


def _begins_run(start: bytes) -> bool:
    """Whether this is a header with samples after it; the sink may stop at a new one."""
    return len(start) == _HEADER_BYTES and is_header(start)


def _runs(source: Input, first: _Header, flaws: list[str]) -> Iterator[Run]:
    header, samples, rate, steady = first, 0, first.rate, True
    while True:
        source.seek(start := source.position + header.length)
        # The size is filled in when a run ends, so a sink that was killed leaves a last one of 0.
        last = not header.size and not is_header(source.peek(_HEADER_BYTES))
        if header.encoding != first.encoding:
            raise InputError(
                f"{source.name} changes from {first.encoding.datatype} to "
                f"{header.encoding.datatype} at sample {samples:,}; give each recording by itself"
            )
        if (header.size or last) and header.rate:
            if steady and rate and not math.isclose(header.rate, rate, rel_tol=1e-6):
                flaws.append(rate_change(source.name, rate, header.rate, samples))
                steady = False
            rate = rate or header.rate
        yield start, None if last else header.size
        if last:
            return
        samples += header.size // first.encoding.sample_bytes
        source.seek(start + header.size)
        if len(source.peek(_HEADER_BYTES)) < _HEADER_BYTES:
            return  # the sink stopped at a new header, before any of its samples
        header = _read_header(source)
