"""The Hadamard correlator: all K correlations from one filter and one transform."""

from amaranth import Cat, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.fixed.formats import CORRELATION_BITS, tables

from ..lib.block import Block
from ..lib.pipeline import delay, delay_strobe, register
from .bins import Bins
from .chip_filter import ChipFilter
from .interfaces import CORRELATIONS, PACE, core_beats


class Butterfly(Block):
    """One stage of a Walsh-Hadamard transform on an unbroken run of values, with one adder.

    start, x: A strobe with the run's first value, and a value of `width` bits every clock.
    out_start, out: The same in `out_width` bits, `latency` clocks later. Of each two values
        `span` apart, the first has become their sum and the second their difference.
    """

    start: In(1)
    out_start: Out(1)

    def __init__(self, span: int, width: int, out_width: int) -> None:
        super().__init__(x=In(signed(width)), out=Out(signed(out_width)))
        m = self.m
        self.latency = span + 1
        middle = delay(m, self.x, span, "middle")
        oldest = delay(m, middle, span, "oldest")

        # The clock counts from `start`, so its top bit rises as the first sum's operands meet.
        clock = Signal(range(2 * span), reset_less=True)
        adding, armed = clock[-1], Signal()
        m.d.sync += [
            clock.eq(Mux(self.start, 1, clock + 1)),
            armed.eq(self.start | (armed & ~adding)),
            self.out_start.eq(armed & adding),
        ]
        a, b = Mux(adding, self.x, oldest), Mux(adding, middle, ~middle)
        total = Cat(~adding, a).as_signed() + Cat(~adding, b).as_signed()
        m.d.comb += self.out.eq(register(m, total[1:].as_signed(), "total", signed(out_width)))


class HadamardCorrelator(Block):
    """The bank's correlations, for a `core` with h = 1/2, L = 1 and the seeded selection.

    sink: Beats of samples of the input width, with no back-pressure.
    source: The derotated, scaled correlations; `start` is `latency` clocks after the last beat.
    """

    source: Out(CORRELATIONS)

    def __init__(self, core: Core) -> None:
        super().__init__(sink=In(core_beats(core)))
        m = self.m
        shift = tables(core.waveform, core.format).shift
        m.submodules.filter = chip_filter = ChipFilter(core)
        m.submodules.bins = bins = Bins(core)
        wiring.connect(m, wiring.flipped(self.sink), chip_filter.sink)
        wiring.connect(m, chip_filter.source, bins.sink)
        self.latency = chip_filter.latency + bins.latency + 1

        start, x = bins.start, bins.x
        # The longest delays come first, where the values are narrowest.
        for bit in reversed(range(core.waveform.index_bits)):
            width = min(len(x) + 1, CORRELATION_BITS + shift)
            m.submodules[f"butterfly{bit}"] = stage = Butterfly(PACE << bit, len(x), width)
            m.d.comb += [stage.start.eq(start), stage.x.eq(x)]
            start, x = stage.out_start, stage.out
            self.latency += stage.latency

        scaled = x.shift_right(shift)
        m.d.comb += [
            self.source.start.eq(delay_strobe(m, start, 1, "start")),
            self.source.d.i.eq(register(m, scaled, "i", signed(CORRELATION_BITS))),
            self.source.d.q.eq(scaled),
        ]
