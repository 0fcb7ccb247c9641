"""The matched filters of all bands, time-multiplexed on four multipliers."""

from amaranth import Array, Const, Mux, Signal, signed
from amaranth.lib.wiring import In, Out

from cpmss.fixed.search_spec import FILTER_SHIFT, FILTERED_BITS, REACH, SearcherSpec

from ..lib.arithmetic import PRODUCT_LATENCY, iq, make_iq, pack_iq, product
from ..lib.block import Block
from ..lib.pipeline import count, delay, delay_strobe, lookup, register

#: The clocks that a band takes: one for the centre tap, and one for each mirrored pair.
STEPS = REACH + 1
_TAP_BITS = FILTER_SHIFT + 1


class BandFilter(Block):
    """A folded FIR: mirrored taps are conjugates, so a pair needs only four real products.

    With pre-adders, t·x + conj(t)·y is Re t·(x + y) + j Im t·(x - y).

    valid, sample, pair: A sample, and a strobe with every second one. The next may come `STEPS`
        clocks for each band after that strobe.
    out_valid, out: For each pair, every band's output in turn, `STEPS` clocks apart. The last
        comes `latency` clocks after `pair`.
    """

    valid: In(1)
    sample: In(iq(16))
    pair: In(1)
    out_valid: Out(1)
    out: Out(iq(FILTERED_BITS))

    def __init__(self, spec: SearcherSpec) -> None:
        super().__init__()
        m = self.m
        window = [Signal(iq(16), name=f"window{age}") for age in range(2 * REACH + 1)]
        with m.If(self.valid):
            m.d.sync += [
                old.eq(new) for old, new in zip(window, [self.sample, *window], strict=False)
            ]

        running = Signal()
        step, last = count(m, STEPS * spec.bands, running, "step")
        m.d.sync += running.eq(self.pair | (running & ~last))
        distance, nothing = step[:2], Const(0, 32)
        later = [each.as_value() for each in window[REACH::-1]]
        earlier = [nothing, *(each.as_value() for each in window[REACH + 1 :])]
        x, y = (
            register(m, Array(side)[distance], name, iq(16))
            for side, name in ((later, "later"), (earlier, "earlier"))
        )
        even = make_iq(m, x.i + y.i, x.q + y.q, 17, "even")
        odd = make_iq(m, x.i - y.i, x.q - y.q, 17, "odd")
        table = [pack_iq(tap, _TAP_BITS) for tap in spec.taps[:, REACH:].ravel()]
        tap = delay(m, lookup(m, table, step, "tap", iq(_TAP_BITS)), 1, "tap")
        ii, iq_, qi, qq = (
            product(m, tap[a], (even if a == "i" else odd)[b], f"product_{a}{b}")
            for a, b in ("ii", "iq", "qi", "qq")
        )
        width = FILTERED_BITS + FILTER_SHIFT
        term = make_iq(m, ii - qq, iq_ + qi, width, "term")

        age = PRODUCT_LATENCY + 3
        opening = delay(m, distance == 0, age, "opening")
        for part in "iq":
            total = Signal(signed(width), name=f"total_{part}", reset_less=True)
            m.d.sync += total.eq(Mux(opening, 2 ** (FILTER_SHIFT - 1), total) + term[part])
            m.d.comb += self.out[part].eq(total >> FILTER_SHIFT)
        m.d.comb += self.out_valid.eq(delay_strobe(m, distance == REACH, age + 1, "finished"))
        self.latency = STEPS * spec.bands + age + 1
