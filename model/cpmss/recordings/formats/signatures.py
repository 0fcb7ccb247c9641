"""Recognising a format by its magic bytes."""

from __future__ import annotations

import re

from . import gnuradio, sdriq
from .text import looks_like_text

START_BYTES = 4096
HDF5 = b"\x89HDF\r\n\x1a\n"
OCTAVE = re.compile(rb"Octave-1-[LB]|# Created by Octave|(#.*\n)*# name: .*\n# type: ")
_SIGNATURES = {
    "wav": re.compile(rb"(?s)(RIFF|RIFX|RF64|BW64).{4}WAVE"),
    "npy": re.compile(rb"\x93NUMPY"),
    "mat": re.compile(rb"(?s)MATLAB [57]\.\d MAT-file|(.{512})?" + HDF5),
    "sigmf": re.compile(rb"(?s).{257}ustar(\x0000|  \0)|\xfd7zXZ\0"),
}
#: Of gzip and zip. They are so short that samples now and then begin with them.
_WEAK = (b"\x1f\x8b\x08", b"PK\x03\x04")


def by_content(start: bytes, weak: bool) -> str | None:
    """The format of a file that begins with `start`, or None, as for raw samples."""
    if sdriq.is_header(start):
        return "sdriq"
    for format, signature in _SIGNATURES.items():
        if signature.match(start):
            return format
    if OCTAVE.match(start):
        return "mat"
    if weak and start.startswith(_WEAK):
        return "sigmf"
    if gnuradio.is_header(start):
        return "gnuradio"
    return "csv" if looks_like_text(start) else None
