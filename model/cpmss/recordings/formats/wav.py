"""Two-channel WAV: I on the left, Q on the right.

The `wave` module reads no floats, and SciPy's reader cannot stream, so the chunks are walked here.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator

from ...errors import InputError
from ..encoding import CS16, Encoding
from ..recording import Interleaved, Recording, Run, real_valued
from ..streams import CHUNK_BYTES, Input, reading

DEFAULT_RATE = 1_000_000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {
    (_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i",
    (_FLOAT, 4): "f", (_FLOAT, 8): "f",
}  # fmt: skip
#: The data sizes that programs leave when they write to a pipe, or are stopped early.
#: SoX rounds its own down to whole frames.
_UNKNOWN_SIZES = (0, *range(0x7FFFEFF0, 0x7FFFF001), 0x7FFFFFFF, 0xFFFFFFFF)
_TAG = re.compile(rb"[\w ]{4}")
_HEADER = struct.Struct("<4sI4s 4sIHHIIHH 4sI")


def open_wav(source: Input) -> Recording:
    riff = source.read(12)
    if riff[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or riff[8:] != b"WAVE":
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
        (whole,) = struct.unpack_from(f"{order}I", riff, 4)
        if b"ds64" in chunks:
            whole, size = struct.unpack_from("<QQ", chunks[b"ds64"])
    start, flaws = source.position, list[str]()

    def runs() -> Iterator[Run]:
        """Samples go on past their stated size, unless chunks follow. Sizes wrap at 4 GiB."""
        at, end = start, start + size
        while True:
            length = (end - at) // encoding.sample_bytes * encoding.sample_bytes
            yield at, length
            source.seek(at := at + length)
            if _ends(source.peek(CHUNK_BYTES)[end - at :], order, whole + 8 - end):
                return
            flaws[:] = [
                f"{source.name} holds more than the {size:,} bytes of samples that its header "
                "states, as after a crash or past 4 GiB; all of it was read"
            ]
            end += 2**32
            if end > (source.size or 0):
                yield at, None
                return

    known = [(start, None)] if size in _UNKNOWN_SIZES else runs()
    recording = Interleaved(source, "wav", encoding, known)
    recording.sample_rate, recording.warnings = rate or None, flaws
    return recording


def _ends(rest: bytes, order: str, announced: int) -> bool:
    """Whether what follows the samples is only padding, tags and chunks.

    `rest` is its start, and the RIFF header has `announced` its size.
    """
    at = 0
    while rest[at:].strip(b"\0") or len(rest) - at > 4096:
        if rest.startswith(b"ID3", at) or (rest.startswith(b"TAG", at) and len(rest) - at == 128):
            return True
        if rest[at + 8 : at + 12] == b"WAVE":
            return False  # another file, joined to this one
        if len(rest) < at + 8:
            return announced >= at + 8  # the file was cut within a chunk's header
        if not _TAG.match(rest, at):
            return False
        (size,) = struct.unpack_from(f"{order}I", rest, at + 4)
        at += 8 + size
        if at > len(rest):
            return at <= announced
        at += size % 2 and rest[at : at + 1] == b"\0"  # some programs leave out the padding
    return True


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
