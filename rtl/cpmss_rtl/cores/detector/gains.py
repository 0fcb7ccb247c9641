"""Each symbol's channel estimate: from a stream of gains, or from the pilots."""

from amaranth import Signal
from amaranth.lib.wiring import In, Out

from cpmss.fixed.words import GAIN

from ..bus.axis import axi_stream, layout
from ..lib.block import Block
from ..lib.memory import Fifo
from ..lib.pipeline import register
from .interfaces import CONTEXT, CORRELATIONS


class GainFeed(Block):
    """Pairs each transfer of gains with a transfer of samples, whatever their lengths.

    sink: AXI4-Stream of GAIN words. A transfer's last gain serves all further symbols.
    enable: While low, no gain is taken and `available` is high.
    gain, available: The next symbol's gain, from one clock after it is taken from `sink`.
    take: A strobe, only while `available`: a symbol has used `gain`.
    end_transfer: A strobe: drop any gains left, so that a miscount cannot misalign the next
        transfer.
    """

    sink: In(axi_stream(layout(GAIN)))
    enable: In(1)
    take: In(1)
    end_transfer: In(1)
    gain: Out(layout(GAIN))
    available: Out(1)

    def __init__(self) -> None:
        super().__init__()
        self.full = Signal()
        self.is_last = Signal()
        self.draining = Signal()

        m = self.m
        m.d.comb += [
            self.sink.ready.eq(self.enable & ~self.full),
            self.available.eq(~self.enable | (self.full & ~self.draining & ~self.end_transfer)),
        ]
        with m.If(~self.full):
            m.d.sync += [
                self.full.eq(self.sink.valid & self.enable),
                self.gain.eq(self.sink.p.data),
                self.is_last.eq(self.sink.p.last),
            ]
        with m.Elif(self.draining):
            m.d.sync += [self.full.eq(0), self.draining.eq(~self.is_last)]
        with m.Elif(self.take):
            m.d.sync += self.full.eq(self.is_last)
        with m.If(self.end_transfer & self.enable):
            m.d.sync += self.draining.eq(1)


class GainSelector(Block):
    """Gives each symbol its gain and pilot flag, for up to `depth` symbols in the correlator.

    sink, source: The correlations, passed on one clock later.
    push, supplied: A strobe, and a symbol's context, which waits in a FIFO for its `start`.
    use_supplied: If low, the gain is the latest pilot's correlation with codeword 0.
    context: The symbol's gain and pilot flag, from `source.start` to the next.
    """

    sink: In(CORRELATIONS)
    source: Out(CORRELATIONS)
    push: In(1)
    supplied: In(CONTEXT)
    use_supplied: In(1)
    context: Out(CONTEXT)
    latency = 1

    def __init__(self, depth: int) -> None:
        super().__init__()

        m = self.m
        m.submodules.waiting = waiting = Fifo(width=CONTEXT.size, depth=depth)
        head = CONTEXT(waiting.r_data)
        m.d.comb += [
            waiting.w_en.eq(self.push),
            waiting.w_data.eq(self.supplied),
            waiting.r_en.eq(self.sink.start),
            self.source.d.eq(register(m, self.sink.d, "d")),
        ]
        m.d.sync += self.source.start.eq(self.sink.start)
        with m.If(self.sink.start):
            m.d.sync += self.context.pilot.eq(head.pilot)
            with m.If(self.use_supplied):
                m.d.sync += self.context.gain.eq(head.gain)
            with m.Elif(head.pilot):
                m.d.sync += self.context.gain.eq(self.sink.d)
