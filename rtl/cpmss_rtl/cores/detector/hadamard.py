"""The Hadamard correlator: all K correlations from one filter and one transform."""

from amaranth import Cat, Mux, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.fixed.formats import CORRELATION_BITS, tables

from ..lib.block import Block
from ..lib.modes import by_sf, last_index, mode_layout
from ..lib.pipeline import delay, delay_strobe, register
from .bins import Bins
from .chip_filter import ChipFilter
from .interfaces import CORRELATIONS, core_beats, pace


class Butterfly(Block):
    """One stage of a Walsh-Hadamard transform on `parts` unbroken runs of values, an adder each.

    start, x: A strobe with the runs' first values, and values of `width` bits every clock.
    out_start, out: The same in `out_width` bits, `latency` clocks later. Of each two values
        `span` apart, the first has become their sum, and the second itself less the first.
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


class HadamardCorrelator(Block):
    """The bank's correlations, for a `core` with h = 1/2, L = 1 and the seeded selection.

    sink: Beats of samples of the input width, with no back-pressure.
    mode: The SF and index bits; steady while symbols are under way.
    source: The derotated, scaled correlations; `start` is `latency` clocks after the last beat,
        or one sooner if the symbol ends inside that beat.
    """

    source: Out(CORRELATIONS)

    def __init__(self, core: Core) -> None:
        super().__init__(sink=In(core_beats(core)), mode=In(mode_layout(core)))
        m, self.codeword_clocks = self.m, pace(core)
        shifts = {waveform: tables(waveform, core.format).shift for waveform in core.modes}
        m.submodules.filter = chip_filter = ChipFilter(core)
        m.submodules.bins = bins = Bins(core)
        wiring.connect(m, wiring.flipped(self.sink), chip_filter.sink)
        wiring.connect(m, chip_filter.source, bins.sink)
        m.d.comb += bins.mode.eq(self.mode)
        self.latency = chip_filter.latency + bins.latency

        start, x = bins.start, bins.x
        # The bins come last first, which makes up for the order of each subtraction. The longest
        # delays come first, where the values are narrowest.
        for bit in reversed(range(core.largest.index_bits)):
            width = min(len(x[0]) + 1, CORRELATION_BITS + shifts[core.largest])
            stage = Butterfly(pace(core) << bit, len(x[0]), width, 2 // pace(core))
            m.submodules[f"butterfly{bit}"] = stage
            bypass = ~last_index(core, self.mode)[bit]
            m.d.comb += [stage.start.eq(start), stage.x.eq(x), stage.bypass.eq(bypass)]
            start, x = stage.out_start, stage.out
            self.latency += stage.latency

        least = min(shifts.values())
        scaled, scaling = [part.shift_right(least) for part in x], 0
        if core.max_sf:
            more, scaling = by_sf(m, core, self.mode, lambda w: shifts[w] - least, "shift"), 1
            shape = signed(CORRELATION_BITS)
            scaled = [register(m, x >> more, f"scaled{n}", shape) for n, x in enumerate(scaled)]
        if pace(core) == 2:
            scaled, scaling = (
                [register(m, scaled[0], "i", signed(CORRELATION_BITS)), *scaled],
                scaling + 1,
            )
        self.latency += scaling
        m.d.comb += [
            self.source.start.eq(delay_strobe(m, start, scaling, "start")),
            self.source.d.i.eq(scaled[0]),
            self.source.d.q.eq(scaled[1]),
        ]
