"""The notch, which takes out one narrow interferer."""

from typing import Any

from amaranth import Cat, Mux, Signal, Value, signed
from amaranth.lib.wiring import In, Out

from cpmss.fixed.receiver.spec import (
    NOTCH_LAG,
    NOTCH_LEAK,
    NOTCH_SHIFT,
    NOTCH_TURNS,
    NOTCH_WEIGHTS,
    TURN_SUM_SHIFT,
)

from ..lib.arithmetic import PRODUCT_LATENCY, iq, make_iq, pack_iq, product, saturate
from ..lib.block import Block
from ..lib.pipeline import delay_strobe, lookup, register

_TURN_BITS = 8


class Notch(Block):
    """w·a + w*·b is Re w · (a + b) + j Im w · (a - b), which takes four products.

    valid, x: A strobe, at least `latency` clocks after the last, and a sample.
    out_valid, out: A strobe `latency` clocks later, and the result, which stays until the next.
    """

    valid: In(1)
    x: In(iq(16))
    out_valid: Out(1)
    out: Out(iq(16))
    latency = PRODUCT_LATENCY + 5

    def __init__(self) -> None:
        super().__init__()
        m = self.m
        line = [Signal(iq(16), name=f"line{age}") for age in range(2 * NOTCH_LAG + 1)]
        with m.If(self.valid):
            m.d.sync += [a.eq(b) for a, b in zip(line, [self.x, *line], strict=False)]
        newest, middle, oldest = line[::NOTCH_LAG]

        # The products have taken the weight long before this sample changes it.
        weight = self._weight(newest)
        done = delay_strobe(m, self.valid, self.latency - 1, "done")
        for part, other in ("iq", "qi"):
            both = register(m, oldest[part] + newest[part], f"both_{part}")
            apart = register(m, oldest[other] - newest[other], f"apart_{other}")
            even = product(m, both, weight.i, f"even_{part}")
            odd = product(m, apart, weight.q, f"odd_{part}")
            foretold = register(m, even - odd if part == "i" else even + odd, f"foretold_{part}")
            rest = register(m, middle[part] - foretold.shift_right(NOTCH_SHIFT + 1), f"rest_{part}")
            with m.If(done):
                m.d.sync += self.out[part].eq(saturate(rest, 16))
        m.d.sync += self.out_valid.eq(done)

    def _weight(self, x: Any) -> Any:
        """From the leaky sum of the turns between octants that are a lag apart."""
        m = self.m
        i, q = (register(m, abs(x[part]), f"size_{part}") for part in "iq")
        left, below = x.i[-1], x.q[-1]
        octant = register(m, Cat((q > i) ^ left ^ below, left ^ below, below), "octant")
        octants = Signal(len(octant) * NOTCH_LAG, name="octants")
        turn = register(m, octant - octants[-len(octant) :], "turn", len(octant))
        table = [pack_iq(each, _TURN_BITS) for each in NOTCH_TURNS]
        term = lookup(m, table, turn, "term", iq(_TURN_BITS))
        update, tops = delay_strobe(m, self.valid, 6, "update"), list[Value]()
        for part in "iq":
            total = Signal(signed(_TURN_BITS + NOTCH_LEAK), name=f"sum_{part}")
            change = register(m, term[part] - total.shift_right(NOTCH_LEAK), f"change_{part}")
            with m.If(update):
                m.d.sync += total.eq(total + change)
            tops.append(total[TURN_SUM_SHIFT:])
        with m.If(update):
            m.d.sync += octants.eq(Cat(octant, octants))
        # The table holds one quadrant, which is small enough for LUTs.
        side, width = len(NOTCH_WEIGHTS) // 2, NOTCH_SHIFT + 2
        table = [pack_iq(each, width) for each in NOTCH_WEIGHTS[:side, :side].T.ravel()]
        folded = Cat(Mux(top[-1], ~top[:-1], top[:-1]) for top in tops)
        size = lookup(m, table, folded, "quadrant", iq(width))
        i, q = (Mux(top[-1], -size[part], size[part]) for top, part in zip(tops, "iq", strict=True))
        return make_iq(m, i, q, width, "weight")
