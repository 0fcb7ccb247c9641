"""The Hadamard correlator: a matched filter and a fast Walsh-Hadamard transform (FWHT).

The codewords are shifts of an m-sequence, so after a permutation they are Walsh functions. One
transform then gives all K correlations with no multiplier: the fast m-sequence transform.
"""

from amaranth import signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.fixed.formats import CORRELATION_BITS, tables

from ..lib.block import Block
from ..lib.butterfly import Butterfly
from ..lib.modes import by_sf, last_index, mode_layout
from ..lib.pipeline import delay_strobe, register
from .bins import Bins
from .chip_filter import ChipFilter
from .interfaces import CORRELATIONS, core_beats, pace


class HadamardCorrelator(Block):
    """`BankCorrelator`'s output, for a `core` with h = 1/2, L = 1 and the seeded selection.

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
        # The bins come in reverse order, which makes up for the butterflies' reversed subtraction.
        # The longest delays come first, where the values are narrowest.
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
