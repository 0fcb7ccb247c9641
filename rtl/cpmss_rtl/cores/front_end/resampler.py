"""A fractional resampler, from any higher rate down to four samples a chip."""

from amaranth import Cat, Mux, Signal, signed
from amaranth.lib.wiring import In, Out

from cpmss.fixed.front_end import (
    INNER_BITS,
    KERNEL_SPAN,
    PHASE_BITS,
    STEP_BITS,
    WEIGHT_SHIFT,
    kernel,
)

from ..lib.arithmetic import PRODUCT_LATENCY, iq, make_iq, product
from ..lib.block import Block
from ..lib.memory import ram
from ..lib.pipeline import count, delay, delay_strobe, lookup

_SLOT_BITS = (KERNEL_SPAN - 1).bit_length()
_SUM_BITS = INNER_BITS + WEIGHT_SHIFT


class Resampler(Block):
    """A transposed polyphase filter: each input adds to `KERNEL_SPAN` outputs, one a clock.

    The work for an input is thus the same at any ratio. The outputs' accumulators are a circular
    buffer in a small RAM.

    rate_step: The resampling ratio, as a phase accumulator's step less one.
    valid, x: A strobe, at most one in `KERNEL_SPAN` clocks, and a sample.
    out_valid, out: An output, `latency` clocks after the last sample that adds to it.
    """

    rate_step: In(STEP_BITS)
    valid: In(1)
    x: In(iq(INNER_BITS))
    out_valid: Out(1)
    out: Out(iq(INNER_BITS))

    def __init__(self) -> None:
        super().__init__()
        m = self.m
        # The integer part of `time` addresses the oldest accumulator. `now` is this sample's time.
        time = Signal(STEP_BITS + _SLOT_BITS, name="time")
        now = Signal(PHASE_BITS + _SLOT_BITS, name="now")
        held = Signal.like(self.x, name="held", reset_less=True)
        running, begun, opened = Signal(name="running"), Signal(name="begun"), Signal(name="opened")
        ahead, at_end = count(m, KERNEL_SPAN, running, "ahead")
        m.d.sync += running.eq(self.valid | (running & ~at_end))
        with m.If(self.valid):
            m.d.sync += [held.eq(self.x), now.eq(time[-len(now) :])]
            m.d.sync += time.eq((Cat(1, time) + Cat(1, self.rate_step))[1:])
        crosses = time[STEP_BITS] != now[PHASE_BITS]
        with m.If(at_end):
            m.d.sync += [begun.eq(1), opened.eq(crosses)]

        width = WEIGHT_SHIFT + 1
        table = kernel().ravel() % 2**width
        entry = lookup(m, table, Cat(now[:PHASE_BITS], ahead), "entry", signed(width))
        weight = product(m, entry, self.rate_step[-WEIGHT_SHIFT:], "weight")[WEIGHT_SHIFT:][:width]
        # `held` lasts until its first weight arrives, so one more register is delay enough.
        x = Signal.like(held, name="later", reset_less=True)
        with m.If(delay_strobe(m, self.valid, 1 + PRODUCT_LATENCY, "weighing")):
            m.d.sync += x.eq(held)
        terms = [product(m, x[part], weight.as_signed(), f"term_{part}") for part in "iq"]

        age = 1 + 2 * PRODUCT_LATENCY
        sums = ram(m, iq(_SUM_BITS), 2**_SLOT_BITS, "sums")
        read, write = sums.read_port(domain="comb"), sums.write_port()
        slot = delay(m, (now[PHASE_BITS:] + ahead)[:_SLOT_BITS], age - 1, "slot")
        fresh = delay(m, ~begun | (opened & at_end), age - 1, "fresh")
        half = 2 ** (WEIGHT_SHIFT - 1)
        i, q = (Mux(fresh, half, read.data[part]) for part in "iq")
        old = make_iq(m, i, q, _SUM_BITS, "old")
        new = make_iq(m, old.i + terms[0], old.q + terms[1], _SUM_BITS, "new")
        self.latency = age + 2
        m.d.comb += [
            read.addr.eq(slot),
            write.addr.eq(delay(m, slot, 2, "written_slot")),
            write.data.eq(new),
            write.en.eq(delay_strobe(m, running, age + 1, "writing")),
            self.out_valid.eq(delay_strobe(m, running & (ahead == 0) & crosses, age + 1, "full")),
            *(self.out[part].eq(new[part][WEIGHT_SHIFT:]) for part in "iq"),
        ]
