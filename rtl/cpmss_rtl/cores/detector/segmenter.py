"""The detector's input framing: transfers of samples in, whole symbols out."""

from amaranth import Cat, Mux, Signal
from amaranth.lib.wiring import In, Out

from cpmss import Core

from ..bus.axis import sample_stream
from ..lib.block import Block
from ..lib.chip_counter import ChipCounter
from ..lib.modes import mode_layout
from .interfaces import beats


class Segmenter(Block):
    """Cuts transfers into `core`'s symbols, and zero-pads an unfinished last one.

    sink: AXI4-Stream of `lanes` samples a beat; `ready` depends on no input of the stream.
    source: The same beats, one clock after they are taken, with no back-pressure.
    mode: The SF; steady while `open`.
    permit: A symbol may begin. Back-pressure applies only to a beat in which one could begin.
    chain: The next transfer goes on from this one's phase, so `source.restart` stays low.
    begin, end: Strobes: a symbol's first sample is being taken; its last is on `source`.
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

    def __init__(self, core: Core) -> None:
        super().__init__(
            sink=In(sample_stream(core, keep=True)),
            source=Out(beats(core, core.sample_bits)),
            mode=In(mode_layout(core)),
        )
        m, sink, source = self.m, self.sink, self.source
        self.padding = Signal()
        self.at_start = Signal(init=1)
        advance, closes = Signal(), Signal()
        self.counter = counter = ChipCounter(m, core, self.mode, advance, closes)
        self.needs_permit = self.at_start | counter.straddles
        #: High a clock before an `end` with `end_transfer`.
        self.finishing = advance & closes

        # A last beat's TKEEP says whether another symbol follows the one that ends in it.
        lanes, size = range(core.lanes), core.sample_bits // 4
        kept = Cat(sink.p.keep.word_select(lane, size).all() for lane in lanes)
        behind = Cat(counter.behind(lane * core.beat_chips // core.lanes) for lane in lanes)
        follows = counter.straddles & ~self.padding & (~sink.p.last | (kept & behind).any())
        taken, closing = sink.valid & sink.ready, self.padding | sink.p.last
        m.d.comb += [
            sink.ready.eq(~self.padding & (self.permit | ~self.needs_permit)),
            advance.eq(taken | self.padding),
            closes.eq(closing & counter.symbol_ends & ~follows),
            self.begin.eq(taken & (self.at_start | follows)),
        ]
        with m.If(advance):
            m.d.sync += [
                self.at_start.eq(closes | (counter.symbol_ends & ~counter.straddles)),
                self.padding.eq(closing & ~closes),
                self.open.eq(~closes),
            ]
        m.d.sync += [
            source.valid.eq(advance),
            source.chip.eq(counter.chip),
            source.first.eq(counter.first),
            source.last.eq(Mux(counter.chip_ends, counter.ends, 0)),
            source.restart.eq(closes & ~self.chain),
            self.end.eq(advance & counter.symbol_ends),
            self.end_transfer.eq(closes),
            self.short.eq(self.padding | (sink.p.last & ~(kept | behind).all())),
        ]
        samples = [Signal(2 * core.sample_bits, name=f"sample{n}", reset_less=True) for n in lanes]
        for lane, sample in enumerate(samples):
            m.d.sync += sample.eq(Mux(kept[lane] & ~self.padding, sink.p.data[lane], 0))
        m.d.comb += source.samples.eq(Cat(samples))
