"""Bit-serial multipliers, for products that are needed only once a symbol.

They take no DSP slice, whose long routes would limit the clock, and hardly more logic than the
adders that would follow one.
"""

from collections.abc import Sequence

from amaranth import Cat, Mux, Signal, Value, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from .arithmetic import weighted_sums
from .block import Block
from .pipeline import delay_strobe, register

#: The width of every operand, and so the fewest clocks from one `start` to the next.
SERIAL_BITS = 16


def serial_latency(products: int) -> int:
    """The latency of a sum of this many products, not all of which are subtracted."""
    return SERIAL_BITS + 5 + (products - 1).bit_length()


class SerialProducts(Block):
    """Sums of products. Each of `rows` lists its products as (which a, which b, ±1).

    start, a, b: A strobe, and with it the signed operands.
    sums: At full width, from `latency` clocks after `start` until they are replaced.
    """

    start: In(1)

    def __init__(self, rows: Sequence[Sequence[tuple[int, int, int]]]) -> None:
        a_count, b_count = (1 + max(term[at] for row in rows for term in row) for at in (0, 1))
        super().__init__(
            a=In(data.ArrayLayout(signed(SERIAL_BITS), a_count)),
            b=In(data.ArrayLayout(signed(SERIAL_BITS), b_count)),
            sums=Out(data.ArrayLayout(signed(2 * SERIAL_BITS + 1), len(rows))),
        )
        m = self.m
        a, b = (
            Signal.like(x, name=n, reset_less=True) for x, n in ((self.a, "held"), (self.b, "by"))
        )
        bit, running = Signal(range(SERIAL_BITS), name="bit_number"), Signal(name="running")
        m.d.sync += [bit.eq(bit + running), running.eq(self.start | (running & ~bit.all()))]
        with m.If(self.start):
            m.d.sync += [a.eq(self.a), b.eq(self.b)]

        # Each clock sums the partial products of one bit of b.
        bits = [register(m, value.bit_select(bit, 1), f"bit{n}") for n, value in enumerate(b)]
        a = register(m, a, "operands")

        def gated(i: int, j: int) -> Value:
            return register(m, Mux(bits[j], a[i], 0), f"gated{i}{j}", signed(SERIAL_BITS))

        terms, depth = weighted_sums(
            m, [[(gated(i, j), s) for i, j, s in row] for row in rows], "term"
        )
        sign_bit = delay_strobe(m, bit.all(), 2 + depth, "sign_bit")
        negative, done = (
            delay_strobe(m, sign_bit, 1, "negative"),
            delay_strobe(m, sign_bit, 2, "done"),
        )
        first = delay_strobe(m, self.start, 4 + depth, "first")
        for n, term in enumerate(terms):
            # Shift and add, LSB first. The last bit is the sign, so its term is subtracted.
            term = register(m, Mux(sign_bit, ~term, term), f"signed{n}")
            high = Signal(signed(len(term) + 1), name=f"high{n}", reset_less=True)
            low = Signal(SERIAL_BITS - 1, name=f"low{n}", reset_less=True)
            total = (
                Cat(negative, term).as_signed()
                + Cat(negative, Mux(first, 0, high >> 1)).as_signed()
            )
            m.d.sync += [high.eq(total[1:].as_signed()), low.eq(Cat(low[1:], high[0]))]
            result = Signal(self.sums[n].shape(), name=f"result{n}", reset_less=True)
            with m.If(done):
                m.d.sync += result.eq(Cat(low, high).as_signed())
            m.d.comb += self.sums[n].eq(result)
        self.latency = serial_latency(max(map(len, rows)))
