"""What passes between the blocks."""

from typing import Any

from amaranth import Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import Out

from cpmss import Core
from cpmss.fixed.formats import CORRELATION_BITS

from ..lib.arithmetic import iq

CORRELATION = iq(CORRELATION_BITS)
#: What a symbol's correlations need beside them.
CONTEXT = data.StructLayout({"gain": CORRELATION, "pilot": 1})
#: Clocks from one codeword to the next. K is at most (N + 1) / 4, so there is time, and
#: it lets I and Q share the transform's adders and gives the search two clocks for its loop.
PACE = 2


def beats(sample: Any, lanes: int) -> wiring.Signature:
    """Whole symbols of samples, with gaps anywhere and no back-pressure.

    `last` marks a symbol's last beat; with it, `restart` says that the next starts at phase 0.
    """
    samples = data.ArrayLayout(sample, lanes)
    return wiring.Signature(
        {"valid": Out(1), "samples": Out(samples), "last": Out(1), "restart": Out(1)}
    )


def core_beats(core: Core) -> wiring.Signature:
    return beats(iq(core.format.input_bits), core.lanes)


#: A symbol's K correlations: `d` is that of codeword v, PACE · v clocks after `start`. Starts
#: are at least one symbol's beats apart.
CORRELATIONS = wiring.Signature({"start": Out(1), "d": Out(CORRELATION)})


class CodewordCursor:
    """Follows the codewords from one clock after `start`: `index` is on show while `valid`."""

    def __init__(self, m: Module, start: Value, codewords: int, name: str) -> None:
        running = Signal(name=f"{name}_running")
        clock = Signal(range(PACE * codewords), name=f"{name}_clock")
        with m.If(running):
            m.d.sync += [clock.eq(clock + 1), running.eq(~clock.all())]
        with m.If(start):
            m.d.sync += running.eq(1)
        self.second_clock = clock[0]
        self.valid = running & ~clock[0]
        self.index = clock[1:]
