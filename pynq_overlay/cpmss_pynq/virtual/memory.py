"""A model of contiguous memory (CMA) that is not cache-coherent."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pynq.buffer import PynqBuffer

BASE_ADDRESS = 0x1000_0000
PAGE_BYTES = 4096
#: The contents of unwritten memory, so that a read before the write is noticed.
POISON = 0xA5


@dataclass(eq=False)
class Allocation:
    """The processor sees `cache`, and the DMA `ram`. A flush or an invalidate copies between."""

    address: int
    cache: NDArray[np.uint8]
    ram: NDArray[np.uint8]
    #: How many transfers are under way in it.
    transfers: int = 0

    def lend(self, address: int, length: int, writing: bool) -> int:
        """A pointer for a DMA, with the worst-case behaviour of a non-coherent cache."""
        span = slice(address - self.address, address - self.address + length)
        cache, ram = self.cache[span], self.ram[span]
        if writing:
            cache[:] = POISON  # its lines may be evicted, so what they held is lost
            return ram.ctypes.data
        # Whatever the processor writes after its flush may be written back at once.
        return (cache if np.array_equal(cache, ram) else ram).ctypes.data


class Buffer(PynqBuffer):
    """A `PynqBuffer` that returns to `pool` when it is freed. Its views have no pool."""

    pool: Memory | None = None

    def freebuffer(self) -> None:
        pool, self.pool = self.pool, None
        if pool is not None:
            pool.release(self.bo)


class Memory:
    """The pool from which `pynq.allocate` takes buffers.

    Attributes:
        base: Its first address.
        size: Its bytes. Lower this to make allocation fail.
        allocations: How many buffers it has ever given.
        freed_in_use: How many were freed during a transfer, which corrupts a real board's memory.
    """

    def __init__(self, size: int, high_memory: int = 0) -> None:
        self.base, self.size = BASE_ADDRESS, size
        self._high_memory = high_memory
        self.allocations = 0
        self.freed_in_use = 0
        self._held: dict[int, Allocation] = {}

    @property
    def used(self) -> int:
        """The bytes of the buffers that have not been freed."""
        return sum(allocation.ram.size for allocation in list(self._held.values()))

    def allocate(self, shape: Any, dtype: DTypeLike, device: Any) -> Buffer:
        size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
        # Linux takes a single page from outside the pool, and prefers the highest memory.
        address = base = (
            self._high_memory if self._high_memory and size <= PAGE_BYTES else self.base
        )
        for held in sorted(self._held.values(), key=lambda allocation: allocation.address):
            if address + size < held.address:
                break
            address = max(base, held.address + (held.ram.size // PAGE_BYTES + 1) * PAGE_BYTES)
        if address + size > base + self.size:
            raise RuntimeError(f"no room for {size:,} bytes")
        allocation = Allocation(address, np.zeros(size, np.uint8), np.full(size, POISON, np.uint8))
        buffer = Buffer(
            shape, dtype, buffer=allocation.cache, device=device, device_address=address,
            bo=allocation, coherent=False,
        )  # fmt: skip
        buffer.pool, self._held[address] = self, allocation
        self.allocations += 1
        return buffer

    def release(self, allocation: Allocation) -> None:
        self.freed_in_use += allocation.transfers > 0
        del self._held[allocation.address]

    def find(self, address: int, length: int) -> Allocation | None:
        """The buffer that holds all of these bytes."""
        for held in list(self._held.values()):
            if held.address <= address and address + length <= held.address + held.ram.size:
                return held
        return None
