"""The time that a tester's run would take on a board, from this processor's measured costs."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

from cpmss.device.cores import descriptor
from cpmss.device.error_rate.copy_checks import MOST_SYMBOLS
from cpmss.fixed.tester import REPORT_WORDS, TALLY
from cpmss_pynq.driver.axi_dma import ADDRESS, CHANNEL_OFFSETS, CONTROL, IDLE, LENGTH, STATUS
from cpmss_pynq.project.system import System
from cpmss_rtl.tools.export import latency


@dataclass
class _Mapped:
    """Registers as an array of words."""

    base: int
    read: Callable[[int, int], bytes]
    write: Callable[[int, bytes], None]

    def __getitem__(self, index: int) -> int:
        return int.from_bytes(self.read(self.base + 4 * index, 4), "little")

    def __setitem__(self, index: int, value: int) -> None:
        self.write(self.base + 4 * index, int(value).to_bytes(4, "little"))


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
        self._symbols = (
            bases["tester"] + descriptor(self._core, "tester").registers["symbols"].offset
        )
        self.now = self.busy = self._end = 0.0
        #: What the timing itself adds to each stretch of work.
        self._overhead = 0.0
        #: The last output's address, and its length if it is not simulated.
        self._address = self._length = 0

        self._real_read, self._real_write = self._board.read_registers, self._board.write_registers
        read, write = self._timed(self._read), self._timed(self._write)
        self.enter_context(patch.multiple(self._board, read_registers=read, write_registers=write))
        # On a board pynq maps the registers as an array. Its way to any other device is far longer.
        engine = modem._engines["tester"]
        for mmio in {engine.control._mmio, *(channel.dma.mmio for channel in engine._channels)}:
            mapped = _Mapped(mmio.base_addr, read, write)
            self.enter_context(patch.multiple(mmio, array=mapped, write=mmio.write_mm))
        nothing, self._mark = self._timed(lambda: None), time.process_time()
        self.callback(nothing)
        for _ in range(1000):
            nothing()
        self._overhead, self.now = self.now / slowness / 1000, 0.0

    def _timed(self, access: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            self.now += self._slowness * max(0, time.process_time() - self._mark - self._overhead)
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
        if self._length and address == self._symbols:  # to simulate it would evict the caches
            return bytes(length)
        return self._real_read(address, length)

    def _write(self, address: int, data: bytes) -> None:
        value, reports = int.from_bytes(data, "little"), REPORT_WORDS * self._core.copies
        if address == self._tallies + ADDRESS:
            self._address = value
        elif address == self._tallies + LENGTH:
            self._length = value * (value > (MOST_SYMBOLS + reports) * TALLY.dtype.itemsize)
        elif address - CONTROL in self._channels:
            self._length = 0
        if not (self._length and {address - ADDRESS, address - LENGTH} & set(self._channels)):
            self._real_write(address, data)
        elif address == self._samples + LENGTH:
            beats = value / (self._core.lanes * self._core.sample_bits // 4)
            self.busy += beats / self._hertz
            self._end = self.now + (beats + self._latency + reports) / self._hertz
            words = self._board.memory.find(self._address, self._length).ram[: self._length]
            words = words.view(np.uint32)
            words[:-reports], words[-reports:], words[1] = 0, 1, self._core.copies
