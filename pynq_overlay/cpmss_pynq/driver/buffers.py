"""The contiguous memory of one core's transfers."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import pynq

from cpmss import DeviceError

log = logging.getLogger(__name__)


class Buffers:
    """Two sets of buffers, so that one is filled and read while the other is in flight.

    A set has a buffer for each stream; `symbol_bytes` says what a symbol takes in each.
    """

    def __init__(self, device: Any, symbol_bytes: list[int]) -> None:
        self._device = device
        self._symbol_bytes = symbol_bytes
        self._held: list[Any] = []
        self._symbols = 0

    def reserve(self, least: int, most: int) -> int:
        """Hold room for `most` symbols a set, or fewer if memory is short, and say how many."""
        symbols = most
        while self._symbols < least:
            self.free()
            try:
                self._allocate(symbols)
            except (RuntimeError, MemoryError, OSError) as error:
                if symbols == least:
                    raise DeviceError(
                        f"cannot allocate contiguous memory for the DMA ({error}); stop other "
                        "notebooks that hold buffers, or raise cma= on the kernel's command line"
                    ) from None
                symbols = max(least, symbols // 2)
        if symbols < most:
            log.warning("Contiguous memory is short, so transfers hold only %d symbols.", symbols)
        return self._symbols

    def _allocate(self, symbols: int) -> None:
        try:
            for size in self._symbol_bytes * 2:
                self._held.append(pynq.allocate((symbols * size,), np.uint8, target=self._device))
        except BaseException:
            self.free()
            raise
        self._symbols = symbols

    def for_transfer(self, number: int) -> list[Any]:
        """The set that a packet's transfer of this number uses."""
        streams = len(self._symbol_bytes)
        return self._held[streams:] if number % 2 else self._held[:streams]

    def free(self) -> None:
        self._symbols = 0
        while self._held:
            self._held.pop().freebuffer()
