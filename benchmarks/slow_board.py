"""The time that a tester's run would take on a board, from this processor's measured costs."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from cpmss.device.error_rate.copy_checks import MOST_SYMBOLS
from cpmss.fixed.tester import REPORT_WORDS, TALLY
from cpmss_pynq.driver.axi_dma import ADDRESS, CHANNEL_OFFSETS, CONTROL, IDLE, LENGTH, STATUS
from cpmss_pynq.project.system import System
from cpmss_rtl.tools.export import latency


class SlowBoard(ExitStack):
    """While it is entered, keeps a board's time for a modem on the virtual board.

    All of the processor's work is really done, pynq's included, and counts `slowness` times over.
    Loads and checks are simulated, and the fabric counts as idle in them. A longer transfer is not
    simulated: it takes a clock a beat, and gives every copy an error, which is the most work.

    Attributes:
        now, busy: The seconds so far, and those in which the copies took a run's samples.
    """

    def __init__(self, modem: Any, slowness: float, hertz: float) -> None:
        super().__init__()
        self._core, self._board = modem.core, modem.device
        self._slowness, self._hertz, self._latency = slowness, hertz, latency(modem.core, "tester")
        bases = {window.cell: window.address for window in System(modem.core).windows}
        self._samples, self._tallies, self._words = (
            bases[dma] + CHANNEL_OFFSETS[direction]
            for dma, direction in (
                ("tester_dma", "mm2s"), ("tester_dma", "s2mm"), ("tester_gain_dma", "mm2s"),
            )
        )  # fmt: skip
        self._channels = self._samples, self._tallies, self._words
        self.now = self.busy = self._end = 0.0
        #: The last output's address, and its length if it is not simulated.
        self._address = self._length = 0

        self._real_read, self._real_write = self._board.read_registers, self._board.write_registers
        stand_ins = {"read_registers": self._read, "write_registers": self._write}
        self.enter_context(
            patch.multiple(self._board, **{name: self._timed(f) for name, f in stand_ins.items()})
        )
        self.callback(self._timed(lambda: None))
        self._mark = time.process_time()

    def _timed(self, access: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            self.now += self._slowness * (time.process_time() - self._mark)
            answer = access(*arguments)
            self._mark = time.process_time()
            return answer

        return call

    def _read(self, address: int, length: int) -> bytes:
        if self._length and address == self._tallies + LENGTH:
            return self._length.to_bytes(4, "little")
        if self._length and address - STATUS in self._channels:
            # The transfer ends just after a poll, so the driver goes round its loop once more.
            status, self.now = IDLE * (self.now >= self._end), max(self.now, self._end)
            return status.to_bytes(4, "little")
        return self._real_read(address, length)

    def _write(self, address: int, data: bytes) -> None:
        value, reports = int.from_bytes(data, "little"), REPORT_WORDS * self._core.copies
        if address == self._tallies + ADDRESS:
            self._address = value
        elif address == self._tallies + LENGTH:
            self._length = value * (value > (MOST_SYMBOLS + reports) * TALLY.dtype.itemsize)
        elif address - CONTROL in self._channels:
            self._length = 0
        if not (self._length and address - LENGTH in self._channels):
            self._real_write(address, data)
        elif address == self._samples + LENGTH:
            beats = value / (self._core.lanes * self._core.sample_bits // 4)
            self.busy += beats / self._hertz
            self._end = self.now + (beats + self._latency + reports) / self._hertz
            words = self._board.memory.find(self._address, self._length).ram[: self._length]
            words = words.view(np.uint32)
            words[:-reports], words[-reports:], words[1] = 0, 1, self._core.copies
