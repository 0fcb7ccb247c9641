"""The sequencer's instructions. Every value has 32 bits, in two's complement."""

from dataclasses import dataclass
from enum import IntEnum

from amaranth import signed
from amaranth.lib import data

REGISTERS, DATA_WORDS, IMMEDIATE_BITS = 64, 1024, 18
DIVIDEND_BITS = 24
#: The register in which SUB leaves the true sign of a difference, even of one that overflows.
COMPARISON = 2
#: What a branch's `d` may hold, in any mixture: it is taken if `a` is so.
NEGATIVE, ZERO, POSITIVE = 1, 2, 4
ALWAYS = NEGATIVE | ZERO | POSITIVE


class Op(IntEnum):
    """Each sets register `d` from register `a` and from `b`, a register or a number, but four.

    MUL is `multiply`, and DIV is `divide`. LOAD reads the data at a + b. STORE writes `b` there at
    a + d, and BRANCH goes to `b`. IN reads input number `b`, and OUT writes `b` to output `d`.
    """

    ADD = 0
    SUB = 1
    AND = 2
    OR = 3
    XOR = 4
    MIN = 5
    MAX = 6
    SHL = 7
    SHR = 8
    MUL = 9
    DIV = 10
    LOAD = 11
    IN = 12
    STORE = 13
    BRANCH = 14
    OUT = 15


def multiply(a: int, b: int) -> int:
    """a * b in one instruction, which reads only `IMMEDIATE_BITS` of `b`."""
    half = 1 << IMMEDIATE_BITS - 1
    return a * ((b + half) % (2 * half) - half)


def divide(a: int, b: int) -> int:
    """a // b in one instruction, which reads only the low bits of each, with no sign."""
    return a % (1 << DIVIDEND_BITS) // (b % (1 << IMMEDIATE_BITS))


INSTRUCTION = data.StructLayout(
    {"b": signed(IMMEDIATE_BITS), "immediate": 1, "a": 6, "d": 6, "op": 4}
)


@dataclass(frozen=True)
class Program:
    """The raw instructions, which start at 0, and what the data memory holds at power-up."""

    instructions: tuple[int, ...]
    data: tuple[int, ...]
