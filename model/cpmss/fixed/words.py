"""The AXI4-Stream words, declared once for the RTL, the driver and the docs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

FLAG_SHORT = 1
FLAG_PILOT = 2


@dataclass(frozen=True)
class Field:
    """A bit field of a stream word or a register."""

    name: str
    width: int
    doc: str
    signed: bool = False


@dataclass(frozen=True)
class Word:
    """Fields from the lowest bit up. Each fills whole bytes, so a DMA buffer reads as an array."""

    name: str
    fields: tuple[Field, ...]

    @property
    def width(self) -> int:
        return sum(field.width for field in self.fields)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(
            [(f.name, f"<{'i' if f.signed else 'u'}{f.width // 8}") for f in self.fields]
        )


def sample_word(bits: int) -> Word:
    """A sample of a build with these `sample_bits`."""
    parts = {"i": "In-phase part", "q": "Quadrature part"}
    return Word("sample", tuple(Field(n, bits, f"{parts[n]}, sign-extended", True) for n in parts))


SAMPLE = sample_word(16)
GAIN = Word(
    "gain",
    (
        Field("i", 16, "Real part of the correlation of a clean full-power symbol", signed=True),
        Field("q", 16, "Its imaginary part", signed=True),
    ),
)
_BITS = (Field("index", 16, "The codeword"), Field("psk", 8, "The PSK symbol's Gray label"))
SYMBOL = Word("symbol", (*_BITS, Field("reserved", 8, "Ignored")))
RESULT = Word(
    "result",
    (
        *_BITS,
        Field("flags", 8, f"{FLAG_SHORT}: the packet ended in this symbol; {FLAG_PILOT}: a pilot"),
        Field("i", 16, "Real part of the winning correlation, after cancellation", signed=True),
        Field("q", 16, "Its imaginary part", signed=True),
        Field("power", 32, "i² + q²"),
        Field("runner_up", 32, "The greatest power among the other codewords"),
    ),
)
CANDIDATE = Word(
    "candidate",
    (
        Field("time", 32, "Where a symbol of the preamble starts, in samples modulo 2^32"),
        Field("frequency", 16, "The carrier, in 2^-(SF+1) of the chip rate", signed=True),
        Field("strength", 16, "The summed power, of which noise gives 256; 0 for no candidate"),
    ),
)
#: The stream words of the cores that every build has.
WORDS = (SAMPLE, GAIN, SYMBOL, RESULT)
