"""Streaming a packet through one core, a transfer at a time."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpmss import DeviceError, Waveform

from .bitstream import COPY_TOGETHER
from .buffers import Buffers
from .control import COUNTER_RANGE, Control
from .dma import Channel
from .transfers import Transfer


class Leg(NamedTuple):
    """What one channel moves in a transfer.

    It holds a length, not a view: a view that lingered would keep pynq from freeing the buffer.
    """

    channel: Channel
    buffer: Any
    length: int


class Engine:
    """A core, its DMA channels and their buffers.

    `channels` holds the output's, the main input's, then any for the gain input. `totals` adds
    up the core's counters. `feeders` are the cores between the main input's DMA and this one.
    """

    def __init__(
        self, chain: list[Control], channels: list[Channel], device: Any, timeout: float
    ) -> None:
        *self.feeders, self.control = chain
        self.totals: Counter[str] = Counter()
        self._channels = channels
        self._timeout = timeout
        self._buffers = Buffers(device, channels)
        self._readings: dict[str, int] = {}
        #: Stands for the unfinished packet, if there is one.
        self._packet: object | None = None

    def reserve(self, waveform: Waveform, transfer_bytes: int, least: int = 1) -> int:
        """Have buffers for at least `least` symbols a transfer, and say how many they hold."""
        sizes = [channel.stream.symbol_bytes(waveform) for channel in self._channels]
        if self._packet is not None or sizes != [each.symbol_bytes for each in self._channels]:
            self.close()
        for channel, size in zip(self._channels, sizes, strict=True):
            channel.symbol_bytes = size
        widest = max(self._channels, key=lambda channel: channel.symbol_bytes)
        size, limit = widest.symbol_bytes, widest.dma.max_bytes
        if least * size > limit:
            raise DeviceError(
                f"{widest.dma.name}'s {limit.bit_length()}-bit length register is too short for "
                f"the smallest transfer, of {least * size:,} bytes; build with a wider one"
            )
        return self._buffers.reserve(least, max(least, min(transfer_bytes, limit) // size))

    def stream(
        self, settings: dict[str, int], transfers: Iterable[Transfer]
    ) -> Iterator[NDArray[np.uint8]]:
        """Yield the output of each block of one packet. Call `reserve` first."""
        packet = self._packet = object()
        try:
            self._begin(settings)
            pieces = []
            for transfer, output in self._overlapped(transfers, packet):
                pieces.append(output)
                if transfer.ends_block:
                    yield pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
                    pieces = []
            self._packet = None
        except BaseException:
            if self._packet is packet:
                # The first failure is the one to report.
                with suppress(DeviceError):
                    self.close()
            raise

    def close(self) -> None:
        """Abandon any packet and free the buffers, unless a DMA might still write to them."""
        if self._packet is not None:
            self._halt()
            self._packet = None
        self._buffers.free()

    def _halt(self) -> None:
        # Stop the input, then empty the core. A DMA takes in a few beats even when it is not
        # armed, so the output's is reset again once the core has no more to give.
        output, *inputs = self._channels
        for channel in inputs:
            channel.dma.restart(self._timeout)
        for control in (*self.feeders, self.control):
            control.write("reset", 1)
        output.dma.restart(self._timeout)

    def _begin(self, settings: dict[str, int]) -> None:
        self._halt()
        for feeder in self.feeders:
            feeder.configure({})  # as at reset, when it passes all through
        self.control.configure(settings)
        self.control.write("reset", 1)
        self._readings = self.control.counters()

    def _overlapped(
        self, transfers: Iterable[Transfer], packet: object
    ) -> Iterator[tuple[Transfer, NDArray[np.uint8]]]:
        """While a transfer is in flight, hand on the one before it and load the one after."""
        flying: tuple[Transfer, list[Leg]] | None = None
        for number, transfer in enumerate(transfers):
            self._check_current(packet)
            landing, flying = flying, (transfer, self._load(transfer, number))
            if landing:
                self._finish(*landing)
            for leg in flying[1]:
                leg.channel.start(leg.buffer, leg.length)
            if landing:
                yield landing[0], _unload(landing[1])
        if flying:
            self._check_current(packet)
            self._finish(*flying)
            yield flying[0], _unload(flying[1])

    def _check_current(self, packet: object) -> None:
        if self._packet is not packet:
            raise DeviceError(
                f"the {self.control.kind} was closed or given another packet before this one "
                "ended; finish one packet before starting the next"
            )

    def _load(self, transfer: Transfer, number: int) -> list[Leg]:
        """The output's leg is first and the main input's last, so the core waits for no other."""
        if not transfer.symbols:
            return []
        buffers = self._buffers.for_transfer(number)
        (output, room), *inputs = zip(self._channels, buffers, strict=True)
        legs = []
        # A core without a gain port has no use for gains, and one with it may be given none.
        for (channel, buffer), words in zip(inputs, transfer.inputs, strict=False):
            buffer[: words.nbytes] = np.ascontiguousarray(words).reshape(-1).view(np.uint8)
            legs.append(Leg(channel, buffer, words.nbytes))
        return [Leg(output, room, transfer.symbols * output.symbol_bytes), *reversed(legs)]

    def _finish(self, transfer: Transfer, legs: list[Leg]) -> None:
        channels = [leg.channel for leg in legs]
        try:
            self._wait(channels, transfer.symbols)
        except DeviceError:
            for channel in channels:
                if channel.lost_length_bits():
                    raise DeviceError(
                        f"{channel.dma.name}'s length register is narrower than the .hwh says; "
                        f"{COPY_TOGETHER}"
                    ) from None
            raise
        before, self._readings = self._readings, self.control.counters()
        for name, reading in self._readings.items():
            self.totals[name] += (reading - before[name]) % COUNTER_RANGE
        self.totals["samples"] += transfer.samples

    def _wait(self, channels: list[Channel], symbols: int) -> None:
        """Each finished symbol renews the deadline, so one timeout suits any speed and length."""
        seen, deadline = 0, time.monotonic() + self._timeout
        while True:
            # The time is taken before the poll, so a pause of this process is not a stall.
            late = time.monotonic() > deadline
            channels = [channel for channel in channels if not channel.poll()]
            if not channels:
                return
            done = (self.control.read("symbols") - self._readings["symbols"]) % COUNTER_RANGE
            if seen < done <= symbols:
                seen, deadline = done, time.monotonic() + self._timeout
            elif late:
                raise self._timed_out(seen, symbols)

    def _timed_out(self, done: int, symbols: int) -> DeviceError:
        kind, waited = self.control.kind, f"{self._timeout:g} s"
        if done == symbols and not self.control.read("busy"):
            return DeviceError(
                f"missing TLAST: the {kind} sent all {symbols:,} symbols, and {waited} later its "
                "DMA had seen no end of packet; check that the block design connects TLAST"
            )
        return DeviceError(
            f"the {kind} stalled: it finished {done:,} of {symbols:,} symbols, then none in "
            f"{waited}; try again, and if it recurs check its clock, reset and streams"
        )


def _unload(legs: list[Leg]) -> NDArray[np.uint8]:
    """A copy of the output in ordinary memory, which outlives the buffer."""
    return np.array(legs[0].buffer[: legs[0].length] if legs else [], dtype=np.uint8)
