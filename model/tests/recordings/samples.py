"""One signal, and the means to put it in files as other programs do."""

import binascii
import hashlib
import io
import json
import struct
import sys
from pathlib import Path

import numpy as np

from cpmss.recordings import open_recording

#: Longer than a block, with I and Q on a grid that every format holds exactly.
PARTS = np.random.default_rng(0).integers(-127, 128, size=(150_000, 2))
SIGNAL = (PARTS[:, 0] + 1j * PARTS[:, 1]) / 128
CF32 = SIGNAL.astype("<c8").tobytes()
CS16 = (PARTS * 256).astype("<i2").tobytes()


def save(name, data):
    Path(name).write_bytes(data)
    return name


def load(name):
    return Path(name).read_bytes()


def read(path, format=None, offset=0, **options):
    with open_recording(path, format, **options) as recording:
        samples = recording.read(offset)
        assert recording.length in (None, offset + samples.size)
        return samples


def assert_holds_signal(path, format=None, **options):
    for offset in (0, 3, 140_000):
        assert np.array_equal(read(path, format, offset, **options), SIGNAL[offset:])


def pipe_in(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


def document(data, captures=({"core:sample_start": 0},), **fields):
    core = {"datatype": "cf32_le", "version": "1.2.0", "sha512": hashlib.sha512(data).hexdigest()}
    core = {f"core:{key}": value for key, value in (core | fields).items()}
    return json.dumps({"global": core, "captures": list(captures), "annotations": []}).encode()


def save_pair(data=CF32, stem="x", **fields):
    save(f"{stem}.sigmf-data", data)
    return save(f"{stem}.sigmf-meta", document(data, **fields))


def chunk(tag, body, order="<", size=None):
    header = struct.pack(f"{order}4sI", tag, len(body) if size is None else size)
    return header + body + bytes(len(body) % 2)


def wav_format(code=1, bits=16, channels=2, order="<"):
    frame = channels * bits // 8
    return struct.pack(f"{order}HHIIHH", code, channels, 48_000, 48_000 * frame, frame, bits)


def riff(*chunks, tag=b"RIFF", order="<"):
    return chunk(tag, b"WAVE" + b"".join(chunks), order)


def meta_sink_header(size, old=False, type=5, cplx=True, extra=b"\6", rate=250e3):
    """The fields of GNU Radio's file_meta_sink, serialised as PMTs: 149 bytes, then the extras."""
    fields = {
        "strt": struct.pack(">BQ", 11, 149 + len(extra)),
        "bytes": struct.pack(">BQ", 11, size),
        "rx_rate": struct.pack(">Bd", 4, rate),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        "cplx": bytes([not cplx]),
        "type": struct.pack(">Bi", 3, type),
        "size": struct.pack(">Bi", 3, 8 if type == 5 else 4),
        "version": struct.pack(">Bi", 3, 0),
    }
    entries = (
        struct.pack(">3BH", 7 if old else 9, 7, 2, len(key)) + key.encode() + value
        for key, value in fields.items()
    )
    return b"".join(entries) + b"\6" + extra


def sdriq_header(bits, rate=1_024_000, time=1_700_000_000_123):
    """SDRangel's FileRecord::Header, since 4.2.1."""
    fields = struct.pack("<IQQII", rate, 868_300_000, time, bits, 0)
    return fields + struct.pack("<I", binascii.crc32(fields))
