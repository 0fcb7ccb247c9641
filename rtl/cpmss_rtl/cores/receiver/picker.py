"""The choice of a symbol's codeword, and its correlations as the pool keeps them."""

from amaranth import Mux, Signal, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss.fixed.receiver.spec import CORRELATION_BITS, GAIN_BITS, POOL_BITS, ReceiverSpec, Rule
from cpmss.packet.format.frame import MIN_INDEX_BITS

from ..lib.arithmetic import PRODUCT_LATENCY, iq, product
from ..lib.block import Block
from ..lib.memory import ram
from ..lib.pipeline import delay, delay_strobe, register
from .arithmetic import MAGNITUDE_LATENCY, held, magnitude

#: An entry of the pool, whose Q counts double.
ENTRY = data.StructLayout({"i": signed(POOL_BITS), "q": signed(POOL_BITS - 1)})
SCORE_BITS = CORRELATION_BITS + 1


class Picker(Block):
    """Scores each correlation of a symbol, and keeps the best.

    start, busy: A strobe before a symbol's correlations; high from then until all is done.
    valid, x, final: Each in turn, at least eight clocks apart, and a strobe with the last. `x`
        need not stay.
    codeword, i, q, magnitude, top: Of the first with the highest score, under `rule`.
    total, asked, score: For a symbol of eight codewords, the sum of their magnitudes, and the
        score of any one, two clocks after it is asked for.
    write, address, entry: Each correlation times `gain`, for the pool from `row` on.
    """

    start: In(1)
    busy: Out(1)
    valid: In(1)
    x: In(iq(CORRELATION_BITS))
    final: In(1)
    rule: In(2)
    i: Out(signed(CORRELATION_BITS))
    q: Out(signed(CORRELATION_BITS))
    magnitude: Out(CORRELATION_BITS)
    top: Out(SCORE_BITS)
    total: Out(CORRELATION_BITS + MIN_INDEX_BITS)
    asked: In(MIN_INDEX_BITS)
    score: Out(SCORE_BITS)
    gain: In(GAIN_BITS)
    write: Out(1)
    entry: Out(ENTRY)
    latency = MAGNITUDE_LATENCY + 4

    def __init__(self, spec: ReceiverSpec) -> None:
        place = range(spec.pool_entries)
        super().__init__(codeword=Out(spec.sf - 2), row=In(place), address=Out(place))
        m, x = self.m, Signal(iq(CORRELATION_BITS), name="correlation", reset_less=True)
        with m.If(self.valid):
            m.d.sync += x.eq(self.x)

        # `x` stays for eight clocks, so nothing below needs lining up.
        size, large = magnitude(m, x.i, x.q)
        score = register(
            m, Mux(self.rule == Rule.PSK, large, size + (x.i >> 1)), "scored", SCORE_BITS
        )
        number = Signal.like(self.codeword, name="number")
        higher = (score > self.top) & (self.rule != Rule.FIRST)
        better = register(m, (number == 0) | higher, "better")
        judged = delay_strobe(m, self.valid, self.latency - 1, "judged")
        with m.If(judged & better):
            m.d.sync += [self.codeword.eq(number), self.i.eq(x.i), self.q.eq(x.q)]
            m.d.sync += [self.magnitude.eq(size), self.top.eq(score)]
        with m.If(self.start):
            m.d.sync += [number.eq(0), self.total.eq(0)]
        with m.Elif(judged):
            m.d.sync += [number.eq(number + 1), self.total.eq(self.total + size)]
        ended = delay_strobe(m, self.final, self.latency - 1, "ended")
        m.d.sync += self.busy.eq(self.start | (self.busy & ~ended))

        scores = ram(m, SCORE_BITS, 2**MIN_INDEX_BITS, "scores")
        write, read = scores.write_port(), scores.read_port()
        m.d.comb += [write.addr.eq(number), write.data.eq(score), write.en.eq(judged)]
        m.d.comb += [read.addr.eq(self.asked), self.score.eq(read.data)]

        for part, shift in (("i", GAIN_BITS - 1), ("q", GAIN_BITS)):
            halves = product(m, x[part], self.gain, f"scaled_{part}").shift_right(shift)
            rounded = register(m, (halves + 1).shift_right(1), f"rounded_{part}")
            m.d.comb += self.entry[part].eq(held(m, rounded, ENTRY[part].width, f"kept_{part}"))
        assert self.latency - 1 == PRODUCT_LATENCY + 3
        m.d.comb += [self.write.eq(judged), self.address.eq(delay(m, self.row + number, 1, "at"))]
