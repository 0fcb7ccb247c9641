"""Two-channel WAV: I on the left, Q on the right.

The `wave` module reads no floats, and SciPy's reader cannot stream, so the chunks are walked here.
"""

from __future__ import annotations

import struct

from ..errors import InputError
from .encoding import CS16, Encoding
from .recording import Interleaved, Recording, real_valued
from .streams import Input, reading

DEFAULT_RATE = 1_000_000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {
    (_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i",
    (_FLOAT, 4): "f", (_FLOAT, 8): "f",
}  # fmt: skip
#: The data sizes that programs leave when they write to a pipe, or are stopped early.
#: SoX rounds its own down to whole frames.
_UNKNOWN_SIZES = (0, *range(0x7FFFEFF0, 0x7FFFF001), 0x7FFFFFFF, 0xFFFFFFFF)
_HEADER = struct.Struct("<4sI4s 4sIHHIIHH 4sI")


def open_wav(source: Input) -> Recording:
    riff = source.read(12)
    if riff[:4] not in (b"RIFF", b"RIFX", b"RF64") or riff[8:] != b"WAVE":
        raise InputError(f"{source.name} is not a WAV file; give its real format with --format")
    order = ">" if riff[:4] == b"RIFX" else "<"
    chunks = {}
    while len(header := source.read(8)) == 8:
        tag, size = struct.unpack(f"{order}4sI", header)
        if tag == b"data" and b"fmt " in chunks:
            break
        end = source.position + size + size % 2
        if tag in (b"fmt ", b"ds64"):
            chunks[tag] = source.read(min(size, 40))
        source.seek(end)
    else:
        raise InputError(f"{source.name} is damaged: it has no format chunk followed by samples")

    with reading(source.name):
        encoding, rate = _read_format(chunks[b"fmt "], order, source.name)
        if b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    known = None if size in _UNKNOWN_SIZES else size
    recording = Interleaved(source, "wav", encoding, [(source.position, known)])
    recording.sample_rate = rate or None
    return recording


def _read_format(chunk: bytes, order: str, name: str) -> tuple[Encoding, float]:
    code, channels, rate, _, frame_bytes = struct.unpack_from(f"{order}HHIIH", chunk)
    if code == _EXTENSIBLE:
        code = struct.unpack_from(f"{order}I", chunk, 24)[0]
    if channels == 1:
        raise real_valued(name, "it has one channel")
    if channels != 2:
        raise InputError(f"{name} has {channels} channels; give two, I then Q")
    width = frame_bytes // 2
    if (code, width) not in _KINDS:
        raise InputError(
            f"{name} holds WAV coding {code} in {8 * width} bits; save it as PCM or floating point"
        )
    return Encoding(order, _KINDS[code, width], width), float(rate)


def wav_header(length: int, sample_rate: float | None) -> bytes:
    """What precedes `length` samples of 16-bit PCM."""
    frame = CS16.sample_bytes
    rate, size = round(sample_rate or DEFAULT_RATE), length * frame
    riff_size = size + _HEADER.size - 8
    format = (b"fmt ", 16, _PCM, 2, rate, rate * frame, frame, 8 * CS16.width)
    return _HEADER.pack(b"RIFF", riff_size, b"WAVE", *format, b"data", size)
