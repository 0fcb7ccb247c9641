"""What is made of each piece of a detection: payload, CSV rows and totals."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from ..arrays import Ints
from ..receiver.detector import Detection
from ..waveform import Link
from ..waveform.symbols import bit_errors, split, to_bytes

CSV_HEADER = b"symbol,index,psk,strength,phase,margin_db\n"
PREVIEW_BYTES = 64


@dataclass
class Reception:
    """The outcome of `detect_recording`.

    Attributes:
        gain_source: "none" if none is needed, "option", "pilots", "recording", or "assumed".
        payload: The bytes; only the first 64 if they were written to an output.
        clipped, leftover: Samples beyond the input width, and after the last whole symbol.
        bit_errors: None unless the recording holds the bytes that were sent.
        warnings: Why the bytes may be wrong or incomplete. They are logged too.
    """

    link: Link
    user: int
    gain_source: str
    payload: bytes = b""
    payload_bytes: int = 0
    payload_sha256: str = ""
    symbols: int = 0
    clipped: int = 0
    leftover: int = 0
    bit_errors: int | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Collector:
    """Takes a packet's detections in order, and keeps only their totals, in `found`."""

    found: Reception
    length: int | None
    truth: bytes | None
    output: IO[bytes]
    csv: IO[bytes] | None

    def __post_init__(self) -> None:
        self._held: Ints = np.zeros(0, np.int64)
        self._digest = hashlib.sha256()
        if self.csv:
            self.csv.write(CSV_HEADER)

    def add(self, detection: Detection) -> None:
        if self.csv:
            self.csv.write(self._rows(detection).encode())
        self.found.symbols += detection.symbols.size
        self.found.clipped += detection.clipped
        self.found.leftover += detection.leftover
        # Eight symbols always make whole bytes; the rest wait for the next piece.
        symbols = np.concatenate([self._held, detection.symbols])
        whole, self._held = np.split(symbols, [symbols.size // 8 * 8])
        self._emit(whole)

    def finish(self) -> None:
        self._emit(self._held)
        self.found.payload_sha256 = self._digest.hexdigest()

    def _emit(self, symbols: Ints) -> None:
        found, data = self.found, to_bytes(self.found.link.waveform, symbols)
        if self.length is not None:
            data = data[: self.length - found.payload_bytes]
        if self.truth is not None and data:
            sent = self.truth[found.payload_bytes : found.payload_bytes + len(data)]
            wrong = bit_errors(np.frombuffer(sent, np.uint8), np.frombuffer(data, np.uint8))
            found.bit_errors = (found.bit_errors or 0) + int(wrong.sum())
        self.output.write(data)
        found.payload_bytes += len(data)
        found.payload += data[: PREVIEW_BYTES - len(found.payload)]
        self._digest.update(data)

    def _rows(self, detection: Detection) -> str:
        index, label = split(self.found.link.waveform, detection.symbols)
        strength, runner_up = np.abs(detection.correlation), detection.runner_up
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = np.where(strength > 0, 20 * np.log10(strength / runner_up), 0)
        columns = (index, label, strength, np.angle(detection.correlation), margin)
        rows = enumerate(np.rec.fromarrays(columns).tolist(), self.found.symbols)
        return "".join("{},{},{},{:.5g},{:.3f},{:.2f}\n".format(at, *row) for at, row in rows)
