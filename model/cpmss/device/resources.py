"""Estimates of a core's FPGA resources, without synthesis."""

from __future__ import annotations

from dataclasses import dataclass

#: The depths and widths that a RAMB18 can take.
_SHAPES = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))
#: Synthesis builds a ROM from LUTs if it would fill each block with fewer bits than this.
_ROM_BITS = 131 * 64
#: Synthesis uses distributed (LUT) RAM for up to this many words.
_LUT_RAM_WORDS = 64


@dataclass(frozen=True)
class Resources:
    """DSP48 slices, and block RAMs as RAMB18s, of which a RAMB36 is two.

    `luts` is an estimate, which only the choice of the tester's copies rests on.
    """

    dsps: int = 0
    brams: int = 0
    luts: int = 0

    def __add__(self, other: Resources) -> Resources:
        return Resources(self.dsps + other.dsps, self.brams + other.brams, self.luts + other.luts)

    def __mul__(self, count: int) -> Resources:
        return Resources(self.dsps * count, self.brams * count, self.luts * count)


def rom_blocks(entries: int, width: int) -> int:
    depth = 1 << (entries - 1).bit_length()
    blocks = _blocks(depth, width)
    return blocks if depth * width >= blocks * _ROM_BITS else 0


def ram_blocks(words: int, width: int) -> int:
    """The RAMB18s that a RAM takes for each read port."""
    return _blocks(1 << (words - 1).bit_length(), width) if words > _LUT_RAM_WORDS else 0


def _blocks(depth: int, width: int) -> int:
    # A deep memory's slices of depth can share a block's width.
    return min(-(-width * -(-depth // words) // bits) for words, bits in _SHAPES)
