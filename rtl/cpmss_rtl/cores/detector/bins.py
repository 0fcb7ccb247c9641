"""The second step of the Hadamard correlator: adding each filtered chip into one of K bins."""

import numpy as np
from amaranth import Cat, Mux, Signal, signed
from amaranth.lib import data
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from cpmss import Core, Waveform
from cpmss.arrays import Bools, Ints
from cpmss.waveform.codebook import codeword_chips

from ..lib.arithmetic import iq, signed_width
from ..lib.block import Block
from ..lib.pipeline import count, delay, delay_strobe, lookup, register
from .chip_filter import filter_bound, filtered
from .interfaces import CodewordCursor


def _schedule(waveform: Waveform) -> tuple[Ints, Bools]:
    """For k = 1 to N: the bin w_k, and whether b_(0,k) is negative."""
    b = np.cumprod(codeword_chips(waveform), axis=1)
    bits = [(b[2**bit] != b[0]).astype(int) << bit for bit in range(waveform.index_bits)]
    return np.sum(bits, axis=0), b[0] < 0


class Bins(Block):
    """Adds b_(0,k) · (-j)^k · y_k into bin w_k of `core`'s K. Two sets of bins take turns.

    sink: The chip filter's values y_k, with no back-pressure.
    start: A strobe, `latency` clocks after a symbol's last value.
    x: From `start`, the bins in full, one part a clock: I, Q, I, Q, ...
    """

    start: Out(1)
    latency = 7

    def __init__(self, core: Core) -> None:
        waveform = core.waveform
        bins, negative = _schedule(waveform)
        width = signed_width(np.bincount(bins).max() * filter_bound(core))
        super().__init__(sink=In(filtered(core)), x=Out(signed(width)))
        m, sink = self.m, self.sink
        m.submodules.sums = memory = Memory(shape=iq(width), depth=2 * waveform.codewords, init=[])
        write = memory.write_port()
        read = memory.read_port(transparent_for=[write])

        # Clock 1: the schedule. A bin's first visit overwrites it, which saves clearing it.
        fresh = np.isin(np.arange(bins.size), np.unique(bins, return_index=True)[1])
        entry = data.StructLayout({"fresh": 1, "negative": 1, "bin": waveform.index_bits})
        k, _ = count(m, waveform.chips, sink.valid, "k")
        step = lookup(m, fresh + 2 * negative + 4 * bins, k, "step", entry)
        valid = delay_strobe(m, sink.valid, 1, "scheduled")
        last = delay(m, sink.last, 1, "last")
        restart = delay(m, sink.restart, 1, "restart") if waveform.phase == "continuous" else 1

        # Clock 2: the rotation. N is 3 modulo 4, so letting k run on from symbol to symbol also
        # undoes the quarter turn that each symbol leaves behind.
        quarters = Signal(2, init=1)
        half = Signal()
        with m.If(valid):
            m.d.sync += [quarters.eq(Mux(last & restart, 1, quarters + 1)), half.eq(half ^ last)]
        swap = register(m, quarters[0], "swap")
        negate = {
            "i": register(m, quarters[1] ^ step.negative, "negate_i"),
            "q": register(m, quarters.xor() ^ step.negative, "negate_q"),
        }
        address = register(m, Cat(step.bin, half), "address")
        y = delay(m, sink.y, 2, "y")
        m.d.comb += read.addr.eq(address)

        # Clock 3: the sum. The memory lags by one, so a bin hit twice running takes the last sum.
        adding = delay_strobe(m, valid, 2, "adding")
        summed = register(m, address, "summed")
        repeat = register(m, adding & (address == summed), "repeat")
        overwrite = delay(m, step.fresh, 2, "overwrite")
        total = Signal(iq(width), reset_less=True)
        for part, other in ("iq", "qi"):
            chosen = Mux(swap, y[other], y[part])
            # Negation is inversion, with the 1 carried into the adder.
            term = register(m, Mux(negate[part], ~chosen, chosen), f"term_{part}")
            carry = register(m, negate[part], f"carry_{part}")
            base = Mux(overwrite, 0, Mux(repeat, total[part], read.data[part]))
            m.d.sync += total[part].eq(
                (Cat(carry, base).as_signed() + Cat(carry, term).as_signed())[1:]
            )

        # Clock 4: the write.
        m.d.comb += [
            write.en.eq(delay_strobe(m, adding, 1, "writing")),
            write.addr.eq(register(m, summed, "written")),
            write.data.eq(total),
        ]

        complete = delay_strobe(m, valid & last, 3, "complete")
        cursor = CodewordCursor(m, complete, waveform.codewords, "out")
        out_half = Signal(init=1)
        with m.If(complete):
            m.d.sync += out_half.eq(~out_half)
        out = memory.read_port()
        m.d.comb += out.addr.eq(Cat(cursor.index, out_half))
        take_q = register(m, cursor.second_clock, "take_q")
        m.d.comb += [
            self.x.eq(register(m, Mux(take_q, out.data.q, out.data.i), "picked")),
            self.start.eq(delay_strobe(m, complete, 3, "start")),
        ]
