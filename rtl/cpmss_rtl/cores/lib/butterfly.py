"""The butterfly of a pipelined fast Walsh-Hadamard transform (FWHT)."""

from amaranth import Cat, Mux, Signal, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from .block import Block
from .pipeline import delay, register


class Butterfly(Block):
    """One radix-2 stage, on `parts` parallel gapless runs of values, with one adder for each.

    start, x: A strobe with the runs' first values, and values of `width` bits every clock.
    out_start, out: The same in `out_width` bits, `latency` clocks later. Of each two values `span`
        apart, the first has become their sum, and the second has had the first subtracted.
    bypass: Pass the values on unchanged, in one clock. Steady while runs are under way.
    """

    start: In(1)
    bypass: In(1)
    out_start: Out(1)

    def __init__(self, span: int, width: int, out_width: int, parts: int = 1) -> None:
        super().__init__(
            x=In(data.ArrayLayout(signed(width), parts)),
            out=Out(data.ArrayLayout(signed(out_width), parts)),
        )
        m = self.m
        self.latency = span + 1
        middle = delay(m, self.x, span, "middle")
        oldest = delay(m, middle, span, "oldest")

        # The clock counts from `start`, so its top bit rises as the first sum's operands meet.
        clock = Signal(range(2 * span), reset_less=True)
        adding, armed = clock[-1] | self.bypass, Signal()
        m.d.sync += [
            clock.eq(Mux(self.start, 1, clock + 1)),
            armed.eq(~self.bypass & (self.start | (armed & ~adding))),
            self.out_start.eq(Mux(self.bypass, self.start, armed & adding)),
        ]
        for part in range(parts):
            a, b = Mux(self.bypass, 0, middle[part]), Mux(adding, self.x[part], ~oldest[part])
            total = (Cat(~adding, a).as_signed() + Cat(~adding, b).as_signed())[1:].as_signed()
            m.d.comb += self.out[part].eq(register(m, total, f"total{part}", signed(out_width)))
