"""A pynq device whose fabric is a simulation."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pynq
from numpy.typing import DTypeLike
from pynq.ps import ZU_ARCH
from pynqmetadata.frontends import Metadata

from cpmss import DeviceError
from cpmss.errors import check_choice, check_int

from ..system import KINDS, WINDOW_BYTES
from .bitstream import read_system
from .dma import FAULTS, Dma, DmaChannel
from .fabric import Fabric
from .memory import Allocation, Buffer, Memory

if pynq.__version__.startswith("3."):
    from pynq.metadata.runtime_metadata_parser import RuntimeMetadataParser
else:
    from pynqmetadata.views.runtime import RuntimeMetadataParser

#: The contiguous memory of a PYNQ image.
MEMORY_BYTES = 128 * 2**20


class VirtualBoard(pynq.Device):
    """The Verilated cores and a model of their DMAs and memory, behind the unmodified pynq.

    Simulated time passes only in register accesses, so every run counts the same clocks.

    Attributes:
        memory: The pool of contiguous memory.
    """

    def __init__(self) -> None:
        super().__init__("virtual")
        self.name = "virtual"
        self.arch = ZU_ARCH
        self.capabilities = {"REGISTER_RW": True}
        self.memory = Memory(MEMORY_BYTES)
        self._fabrics: dict[str, Fabric] = {}
        self._channels: dict[tuple[str, str], DmaChannel] = {}
        self._windows: dict[int, Fabric | Dma] = {}

    @property
    def clocks(self) -> int:
        """The clocks simulated since loading, in both cores."""
        return sum(fabric.clocks for fabric in self._fabrics.values())

    def inject(self, fault: str, core: str = "detector", after: int = 0) -> None:
        """Let `after` transfers of a core pass, and spoil the next one half way.

        The faults are "stall", "read_error", "write_error", "missing_tlast", "early_tlast" and
        "interrupt", which is Ctrl-C.
        """
        check_choice("fault", fault, tuple(FAULTS))
        passing = [None] * check_int("after", after, 0, 10**6)
        self._channel(core, FAULTS[fault]).faults.extend([*passing, fault])

    def throttle(self, core: str = "detector", *, input_gap: int = 0, output_gap: int = 0) -> None:
        """Stand for slow memory: idle this many clocks after each beat into or out of a core."""
        self._channel(core, "s_axis").mover.gap = check_int("input_gap", input_gap, 0, 10**6)
        self._channel(core, "m_axis").mover.gap = check_int("output_gap", output_gap, 0, 10**6)

    def _channel(self, core: str, port: str) -> DmaChannel:
        check_choice("core", core, KINDS)
        if not self._channels:
            raise DeviceError("the virtual board is empty; load a bitstream first")
        return self._channels[core, port]

    # The rest is what pynq asks of a device.

    def get_bitfile_metadata(self, bitfile_name: str, partial: bool = False) -> Any:
        parser = RuntimeMetadataParser(Metadata(input=Path(bitfile_name).with_suffix(".hwh")))
        parser.clock_dict = {}  # there is no clock generator to set up
        return parser

    def download(self, bitstream: Any, parser: Any = None) -> None:
        system = read_system(Path(bitstream.bitfile_name))
        fabrics = {kind: Fabric(system.core, kind) for kind in KINDS}
        for channel in self._channels.values():
            channel.reset()
        channels = [
            DmaChannel(wire, fabrics[wire.core], self.memory, system.length_bits)
            for wire in system.channels
        ]
        dmas = {name: Dma([c for c in channels if c.wire.dma == name]) for name in system.dmas}
        cells: dict[str, Fabric | Dma] = {**fabrics, **dmas}
        self._fabrics = fabrics
        self._channels = {(c.wire.core, c.wire.port): c for c in channels}
        self._windows = {window.address: cells[window.cell] for window in system.windows}
        self.post_download(bitstream, parser, self.name)

    def read_registers(self, address: int, length: int) -> bytes:
        cell, offset = self._decode(address)
        words = (cell.read(at) for at in range(offset, offset + length, 4))
        return b"".join([word.to_bytes(4, "little") for word in words])

    def write_registers(self, address: int, data: bytes) -> None:
        cell, offset = self._decode(address)
        for at in range(0, len(data), 4):
            cell.write(offset + at, int.from_bytes(data[at : at + 4], "little"))

    def _decode(self, address: int) -> tuple[Fabric | Dma, int]:
        offset = address % WINDOW_BYTES
        if address - offset not in self._windows:
            raise DeviceError(f"bus error: nothing answers at {address:#x}; a board would hang")
        return self._windows[address - offset], offset

    def allocate(self, shape: Any, dtype: DTypeLike, **hints: Any) -> Buffer:
        return self.memory.allocate(shape, dtype, self)

    def flush(self, allocation: Allocation, offset: int, pointer: int, size: int) -> None:
        allocation.ram[offset : offset + size] = allocation.cache[offset : offset + size]

    def invalidate(self, allocation: Allocation, offset: int, pointer: int, size: int) -> None:
        allocation.cache[offset : offset + size] = allocation.ram[offset : offset + size]
