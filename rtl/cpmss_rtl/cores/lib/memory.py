"""RAMs, ROMs and FIFOs. Each states its style, so tools use the block RAMs that were counted."""

from collections.abc import Iterable, Sequence
from typing import Any

from amaranth import Module, Shape
from amaranth.lib.fifo import SyncFIFO, SyncFIFOBuffered
from amaranth.lib.memory import Memory

from cpmss.device.resources import ram_blocks, rom_blocks


def ram(
    m: Module,
    shape: Any,
    depth: int,
    name: str,
    *,
    init: Sequence[int] = (),
    in_luts: bool = False,
    read_first: bool = False,
) -> Memory:
    """A RAM: block RAM if `ram_blocks` counts any, unless `in_luts` asks for faster LUT RAM.

    Without `read_first`, tools are told that a read during a write of the same address is a
    don't-care.
    """
    in_blocks = not in_luts and ram_blocks(depth, Shape.cast(shape).width)
    attrs: dict[str, int | str] = {} if read_first else {"no_rw_check": 1}
    attrs["ram_style"] = "block" if in_blocks else "distributed"
    m.submodules[name] = memory = Memory(shape=shape, depth=depth, init=init, attrs=attrs)
    return memory


def rom(m: Module, shape: Any, table: Iterable[int], name: str) -> Memory:
    """A ROM: block RAM if `rom_blocks` counts any, and otherwise LUTs."""
    entries = [int(entry) for entry in table]
    # Filling the address space spares tools a range check.
    depth = max(2, 1 << (len(entries) - 1).bit_length())
    attrs = {"rom_style": "block"}
    if not rom_blocks(depth, Shape.cast(shape).width):
        # To Yosys "distributed" means LUT RAM. It reads `rom_block` first, which Vivado does not.
        attrs = {"rom_style": "distributed", "rom_block": "logic"}
    m.submodules[f"{name}_rom"] = memory = Memory(
        shape=shape, depth=depth, init=entries, attrs=attrs
    )
    return memory


class Fifo(SyncFIFO):
    """Amaranth's `SyncFIFO`, in LUT RAM."""

    def elaborate(self, platform: Any) -> Module:
        return _in_luts(super().elaborate(platform))


class BufferedFifo(SyncFIFOBuffered):
    """Amaranth's `SyncFIFOBuffered`, which has a registered output, in LUT RAM."""

    def elaborate(self, platform: Any) -> Module:
        return _in_luts(super().elaborate(platform))


def _in_luts(queue: Module) -> Module:
    queue.submodules.storage.attrs["ram_style"] = "distributed"
    return queue
