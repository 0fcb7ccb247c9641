"""From the stream's 16-bit samples to the input width."""

from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.device.words import SAMPLE

from ..bus.axis import layout
from ..lib.arithmetic import make_iq, overflows, saturate
from ..lib.block import Block
from ..lib.pipeline import delay, delay_strobe, register
from .interfaces import beats, core_beats


class Limiter(Block):
    """Saturates each sample to `core`'s input width.

    sink, source: Beats of SAMPLE words in, and limited two clocks later; no back-pressure.
    clipped: How many samples of the beat on `source` had I or Q saturated.
    """

    latency = 2

    def __init__(self, core: Core) -> None:
        width = core.format.input_bits
        super().__init__(
            sink=In(beats(layout(SAMPLE), core.lanes)),
            source=Out(core_beats(core)),
            clipped=Out(range(core.lanes + 1)),
        )

        m, sink, source = self.m, self.sink, self.source
        clipped = []
        for lane, sample in enumerate(sink.samples):
            over = {p: register(m, overflows(sample[p], width), f"over{lane}{p}") for p in "iq"}
            held = register(m, sample, f"sample{lane}")
            i, q = (saturate(held[p], width, over[p]) for p in "iq")
            m.d.comb += source.samples[lane].eq(make_iq(m, i, q, width, f"limited{lane}"))
            clipped.append(over["i"] | over["q"])

        valid = delay_strobe(m, sink.valid, 1, "valid")
        m.d.sync += [source.valid.eq(valid), self.clipped.eq(0)]
        with m.If(valid):
            m.d.sync += self.clipped.eq(sum(clipped))
        m.d.comb += [
            source.last.eq(delay(m, sink.last, self.latency, "last")),
            source.restart.eq(delay(m, sink.restart, self.latency, "restart")),
        ]
