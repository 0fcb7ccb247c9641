"""The detector's input: transfers of samples in, whole symbols out."""

from typing import Any

from amaranth import Cat, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss.device.words import SAMPLE

from ..bus.axis import axi_stream, layout
from ..lib.block import Block
from ..lib.pipeline import count
from .interfaces import beats

SAMPLE_BYTES = SAMPLE.width // 8


def sample_stream(lanes: int) -> Any:
    return axi_stream(data.ArrayLayout(layout(SAMPLE), lanes), keep=lanes * SAMPLE_BYTES)


class Segmenter(Block):
    """Cuts transfers into symbols of `symbol_beats` beats; zeros complete one left unfinished.

    sink: AXI4-Stream of `lanes` SAMPLE words a beat; `ready` depends on no input of the stream.
    source: The same beats, one clock after they are taken, with no back-pressure.
    permit: A symbol may begin. From then on it is never held up.
    chain: The next transfer goes on from this one's phase, so `source.restart` stays low.
    begin, end: Strobes: a symbol's first beat is being taken; its last is on `source`.
    end_transfer, short: With `end`: the symbol is its transfer's last; it lacked samples.
    open: A transfer has begun and its last symbol is not complete.
    """

    permit: In(1)
    chain: In(1)
    begin: Out(1)
    end: Out(1)
    end_transfer: Out(1)
    short: Out(1)
    open: Out(1)
    latency = 1

    def __init__(self, lanes: int, symbol_beats: int) -> None:
        super().__init__(sink=In(sample_stream(lanes)), source=Out(beats(layout(SAMPLE), lanes)))
        self.padding = Signal()
        self.at_start = Signal(init=1)
        m, sink, source = self.m, self.sink, self.source
        advance = Signal()
        self.beat, self.at_end = count(m, symbol_beats, advance, "beat")

        taken = sink.valid & sink.ready
        m.d.comb += [
            sink.ready.eq(~self.padding & (self.permit | ~self.at_start)),
            advance.eq(taken | self.padding),
            self.begin.eq(taken & self.at_start),
            self.end.eq(source.valid & source.last),
        ]

        closing = self.padding | sink.p.last
        with m.If(advance):
            m.d.sync += [
                self.at_start.eq(self.at_end),
                self.padding.eq(closing & ~self.at_end),
                self.open.eq(~(closing & self.at_end)),
            ]
        m.d.sync += [
            source.valid.eq(advance),
            source.last.eq(self.at_end),
            source.restart.eq(closing & ~self.chain),
            self.end_transfer.eq(closing),
            self.short.eq(self.padding | (sink.p.last & ~sink.p.keep.all())),
        ]
        samples = []
        for lane, sample in enumerate(sink.p.data):
            present = sink.p.keep.word_select(lane, SAMPLE_BYTES).all() & ~self.padding
            samples.append(Signal(SAMPLE.width, name=f"sample{lane}", reset_less=True))
            m.d.sync += samples[-1].eq(Mux(present, sample, 0))
        m.d.comb += source.samples.eq(Cat(samples))
