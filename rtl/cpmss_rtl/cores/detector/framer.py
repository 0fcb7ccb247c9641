"""The detector's input: packets of samples in, whole symbols out."""

from __future__ import annotations

from typing import Any

from amaranth import Cat, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss.words import SAMPLE

from ..bus.axis import layout, packets
from ..lib.block import Block
from ..lib.pipeline import count
from .interfaces import beats

SAMPLE_BYTES = SAMPLE.width // 8


def sample_packets(lanes: int) -> Any:
    return packets(data.ArrayLayout(layout(SAMPLE), lanes), keep=lanes * SAMPLE_BYTES)


class Framer(Block):
    """Cuts packets into symbols, and completes with zeros one that a packet leaves unfinished.

    A symbol begins only while `permit` is high; from then on it is never held up. `sink.ready`
    depends on no input of the stream. A beat reaches `source` one clock after it is taken.

    Attributes:
        begin: A symbol's first beat is being taken.
        end: Its last beat is on `source`; `end_packet` and `short` go with this.
        open: A packet has begun and its last symbol is not complete.
    """

    latency = 1

    def __init__(self, lanes: int, symbol_beats: int) -> None:
        super().__init__(
            sink=In(sample_packets(lanes)),
            source=Out(beats(layout(SAMPLE), lanes)),
            permit=In(1),
            chain=In(1),
            begin=Out(1),
            end=Out(1),
            end_packet=Out(1),
            short=Out(1),
            open=Out(1),
        )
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
            self.end_packet.eq(closing),
            self.short.eq(self.padding | (sink.p.last & ~sink.p.keep.all())),
        ]
        samples = []
        for lane, sample in enumerate(sink.p.data):
            present = sink.p.keep.word_select(lane, SAMPLE_BYTES).all() & ~self.padding
            samples.append(Signal(SAMPLE.width, name=f"sample{lane}", reset_less=True))
            m.d.sync += samples[-1].eq(Mux(present, sample, 0))
        m.d.comb += source.samples.eq(Cat(samples))
