"""The limiter, which brings any level to four bits."""

from amaranth import Cat, Const, Mux, Signal, signed
from amaranth.lib.wiring import In, Out

from cpmss.fixed.receiver.spec import LEVEL_BITS, LEVEL_GAINS, LEVEL_SAMPLES, LIMITED_BITS

from ..lib.arithmetic import PRODUCT_LATENCY, iq, product
from ..lib.block import Block
from ..lib.memory import ram
from ..lib.pipeline import count, delay_strobe, lookup, register
from .arithmetic import held

_GAIN_BITS, _SUM_BITS = 10, 23


class Limiter(Block):
    """Keeps a running sum of sizes, and shifts it, and the products with it, a bit a clock.

    valid, x: A strobe, and a sample that stays until its result has come.
    out_valid, out: A strobe at most `latency` clocks later, and the result, which stays until the
        next `valid`.
    """

    valid: In(1)
    x: In(iq(16))
    out_valid: Out(1)
    out: Out(iq(LIMITED_BITS))

    def __init__(self) -> None:
        super().__init__()
        m = self.m
        i, q = (register(m, abs(self.x[part]), f"size_{part}") for part in "iq")
        size = register(m, i + q, "size")
        update = delay_strobe(m, self.valid, 3, "update")

        # Until the history has been written once, it holds what came before the reset.
        place, wraps = count(m, LEVEL_SAMPLES, update, "place")
        history, filled = ram(m, size.shape(), LEVEL_SAMPLES, "history"), Signal(name="filled")
        write, read = history.write_port(), history.read_port()
        m.d.comb += [read.addr.eq(place), write.addr.eq(place), write.data.eq(size)]
        m.d.comb += write.en.eq(update)
        change = register(m, size - Mux(filled, read.data, 0), "change")
        level = Signal(_SUM_BITS, name="level")
        with m.If(update):
            m.d.sync += [level.eq(level + change), filled.eq(filled | wraps)]

        # The level's top bits stay as its low bits are shifted out; `length` counts the shifts.
        mantissa = Signal(_SUM_BITS + LEVEL_BITS, name="mantissa", reset_less=True)
        length, shifting = Signal(5, name="length", reset_less=True), Signal(name="shifting")
        begin, longer = delay_strobe(m, update, 1, "begin"), mantissa[LEVEL_BITS:].any()
        m.d.sync += shifting.eq(begin | (shifting & longer))
        with m.If(begin):
            m.d.sync += [mantissa.eq(Cat(Const(0, LEVEL_BITS), level)), length.eq(0)]
        with m.Elif(longer):
            m.d.sync += [mantissa.eq(mantissa >> 1), length.eq(length + 1)]
        gain = lookup(m, LEVEL_GAINS, mantissa[:LEVEL_BITS], "gain", _GAIN_BITS)

        for part in "iq":
            scaled = product(m, self.x[part], gain, f"scaled_{part}").shift_left(1)
            width = _GAIN_BITS + 2
            coarse = register(
                m, scaled >> Cat(Const(0, 2), length[2:]), f"coarse_{part}", width + 3
            )
            halves = register(m, coarse >> length[:2], f"halves_{part}", signed(width))
            rounded = register(m, (halves + 1) >> 1, f"rounded_{part}")
            m.d.comb += self.out[part].eq(held(m, rounded, LIMITED_BITS, f"limited_{part}"))
        rest = PRODUCT_LATENCY + 5
        m.d.comb += self.out_valid.eq(delay_strobe(m, shifting & ~longer, rest, "finished"))
        self.latency = 5 + _SUM_BITS + rest
