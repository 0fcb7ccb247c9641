"""The files of GNU Radio's File Meta Sink: runs of samples, each behind a header.

A header is a serialised PMT dictionary. Its standard fields come first and have fixed sizes, so
they are found by name, and the dictionary of extra tags after them is stepped over.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import Any

from ...errors import InputError
from ..encoding import Encoding
from ..recording import Interleaved, Recording, Run, real_valued
from ..streams import Input, reading

_HEADER_BYTES = 160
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


def open_gnuradio(source: Input) -> Recording:
    first = source.peek(_HEADER_BYTES)
    if not is_header(first):
        raise InputError(f"{source.name} has no GNU Radio header; give its real format, as cf32")
    with reading(source.name):
        if not _field(first, "cplx"):
            raise real_valued(source.name, "its GNU Radio header says so")
        encoding, rate = Encoding("<", *_NUMBERS[_field(first, "type")]), _field(first, "rx_rate")
    recording = Interleaved(source, "gnuradio", encoding, _runs(source))
    # The sink's default of 1 says nothing.
    recording.sample_rate = rate if rate > 1 else None
    return recording


def _runs(source: Input) -> Iterator[Run]:
    at = 0
    while header := source.peek(_HEADER_BYTES):
        if at and len(header) < _HEADER_BYTES:
            return  # the sink stopped at a new header, before any of its samples
        with reading(source.name):
            if not is_header(header) or (length := _field(header, "strt")) < 100:
                raise ValueError(f"a GNU Radio header is missing at byte {at}")
            size = _field(header, "bytes")
        source.seek(at + length)
        # The size is filled in when a run ends, so a sink that was killed leaves a last one of 0.
        if not size and not is_header(source.peek(_HEADER_BYTES)):
            yield at + length, None
            return
        yield at + length, size
        at += length + size
        source.seek(at)
