"""What `detect` makes of each piece of a detection: payload, CSV rows and totals."""

from __future__ import annotations

import hashlib
from typing import IO

import numpy as np

from cpmss import Detection, to_bytes
from cpmss.arrays import Ints
from cpmss.waveform.symbols import bit_errors, split

from .diagnosis import count_clear
from .reception import Reception

CSV_HEADER = b"symbol,index,psk,strength,phase,margin_db\n"
PREVIEW_BYTES = 64


class Collector:
    """Takes a packet's detections in order, and keeps no more of them than their totals."""

    def __init__(
        self, reception: Reception, payload: IO[bytes] | None, csv: IO[bytes] | None
    ) -> None:
        self._reception, self._payload, self._csv = reception, payload, csv
        self._waveform = reception.link.waveform
        self._held: Ints = np.zeros(0, np.int64)
        self.symbols = self.clear = self.clipped = self.leftover = 0
        self.payload_bytes = self.bit_errors = 0
        self.preview = b""
        self.digest = hashlib.sha256()
        if csv:
            csv.write(CSV_HEADER)

    def add(self, detection: Detection) -> None:
        if self._csv:
            self._csv.write(self._rows(detection).encode())
        self.symbols += detection.symbols.size
        self.clear += count_clear(self._reception.link, self._reception.user, detection)
        self.clipped += detection.clipped
        self.leftover += detection.leftover
        # Eight symbols always make whole bytes; the rest wait for the next piece.
        symbols = np.concatenate([self._held, detection.symbols])
        whole, self._held = np.split(symbols, [symbols.size // 8 * 8])
        self._emit(whole)

    def finish(self) -> None:
        self._emit(self._held)

    def _emit(self, symbols: Ints) -> None:
        data = to_bytes(self._waveform, symbols)
        length, truth = self._reception.payload_bytes, self._reception.truth
        if length is not None:
            data = data[: length - self.payload_bytes]
        if truth is not None:
            sent = truth[self.payload_bytes : self.payload_bytes + len(data)]
            wrong = bit_errors(np.frombuffer(sent, np.uint8), np.frombuffer(data, np.uint8))
            self.bit_errors += int(wrong.sum())
        if self._payload:
            self._payload.write(data)
        self.payload_bytes += len(data)
        self.preview += data[: PREVIEW_BYTES - len(self.preview)]
        self.digest.update(data)

    def _rows(self, detection: Detection) -> str:
        index, label = split(self._waveform, detection.symbols)
        strength, runner_up = np.abs(detection.correlation), detection.runner_up
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = np.where(strength > 0, 20 * np.log10(strength / runner_up), 0)
        columns = (index, label, strength, np.angle(detection.correlation), margin)
        rows = enumerate(zip(*(column.tolist() for column in columns), strict=True), self.symbols)
        return "".join("{},{},{},{:.5g},{:.3f},{:.2f}\n".format(at, *row) for at, row in rows)
