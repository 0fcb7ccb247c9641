"""The interfaces between the detector's blocks, and their timing."""

from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import Out

from cpmss import Core
from cpmss.fixed.formats import CORRELATION_BITS

from ..lib.arithmetic import iq
from ..lib.modes import last_index
from ..lib.pipeline import recall
from ..lib.serial import SERIAL_BITS

CORRELATION = iq(CORRELATION_BITS)
#: The sideband of a symbol's correlations: its channel gain, and whether it is a pilot.
CONTEXT = data.StructLayout({"gain": CORRELATION, "pilot": 1})
#: A symbol's K correlations: `d` is that of codeword v, `pace` · v clocks after `start`. Starts
#: are at least one symbol's whole beats apart.
CORRELATIONS = wiring.Signature({"start": Out(1), "d": Out(CORRELATION)})


def beats(core: Core, bits: int) -> wiring.Signature:
    """A stream of whole symbols of `bits`-bit samples, with gaps anywhere and no back-pressure.

    `chip` and `first` are as in `ChipCounter`; in a gap they are those of the next beat. `last`
    marks the chip that ends a symbol; with it, `restart` says that the next starts at phase 0.
    """
    return wiring.Signature({
        "valid": Out(1), "samples": Out(data.ArrayLayout(iq(bits), core.lanes)),
        "chip": Out(core.largest.sf), "first": Out(1),
        "last": Out(core.beat_chips), "restart": Out(1),
    })  # fmt: skip


def core_beats(core: Core) -> wiring.Signature:
    return beats(core, core.format.input_bits)


def pace(core: Core) -> int:
    """Clocks from one codeword to the next: 2 if there is time, as there is at one chip a clock.

    I and Q then share the transform's adders, and the argmax has two clocks for its compare loop.
    """
    return 2 if all(w.symbol_samples // core.lanes > 2 * w.codewords for w in core.modes) else 1


def sweep(core: Core) -> int:
    """Clocks from the first codeword to the last, in the largest codebook."""
    return pace(core) * (core.largest.codewords - 1)


def slack(core: Core) -> int:
    """The fewest clocks from a symbol's last codeword to the next symbol's first."""
    return min(w.symbol_samples // core.lanes - pace(core) * (w.codewords - 1) for w in core.modes)


def multiplies_serially(core: Core) -> bool:
    """Whether every symbol lasts long enough for a bit-serial multiplier."""
    return core.modes[0].symbol_samples // core.lanes >= SERIAL_BITS


def recall_context(m: Module, core: Core, value: Any, age: int, name: str) -> Any:
    """`value` as set at a `start`, delayed by `age` clocks, where `age` includes one `sweep`.

    A smaller codebook shortens the age and lengthens the slack, so one delay suits them all.
    """
    return recall(m, value, age - sweep(core), slack(core), name)


class CodewordCursor:
    """A counter of the codewords as their correlations pass, from one clock after `start`.

    Attributes:
        index: The codeword, for `pace` clocks.
        opens, closes: Whether this is the first, or the last, of those clocks.
        ends: Whether this is the last clock of the last codeword.
    """

    def __init__(self, m: Module, core: Core, mode: Any, start: Value, name: str) -> None:
        halves = pace(core) - 1
        last = Cat(Const(halves, halves), last_index(core, mode))
        running = Signal(name=f"{name}_running")
        clock = Signal(len(last), name=f"{name}_clock")
        self.ends = ends = Signal(name=f"{name}_ends")
        m.d.sync += [
            running.eq(start | (running & ~ends)),
            clock.eq((clock + running) & last),
            ends.eq(running & (clock == last & ~1)),
        ]
        self.index = clock[halves:]
        self.opens = running & ~clock[0] if halves else running
        self.closes = clock[0] if halves else running
