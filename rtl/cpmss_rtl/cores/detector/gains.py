"""Where each symbol's channel gain comes from: a stream of its own, or the pilots."""

from __future__ import annotations

from amaranth import Signal
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out

from cpmss.words import GAIN

from ..bus.axis import layout, packets
from ..lib.block import Block
from ..lib.pipeline import register
from .interfaces import BURST, CONTEXT


class GainFeed(Block):
    """Pairs each packet of gains with a packet of samples, whatever their lengths.

    `gain` waits, while `available`, for the symbol that will `take` it. The packet's last gain
    serves all further symbols. At `end_packet` whatever is left of the gain packet is dropped, so
    a miscounted packet does not shift the next.
    """

    def __init__(self) -> None:
        super().__init__(
            sink=In(packets(layout(GAIN))),
            enable=In(1),
            take=In(1),
            end_packet=In(1),
            gain=Out(layout(GAIN)),
            available=Out(1),
        )
        self.full = Signal()
        self.is_last = Signal()
        self.draining = Signal()

        m = self.m
        m.d.comb += [
            self.sink.ready.eq(self.enable & ~self.full),
            self.available.eq(~self.enable | (self.full & ~self.draining & ~self.end_packet)),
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
        with m.If(self.end_packet & self.enable):
            m.d.sync += self.draining.eq(1)


class GainTracker(Block):
    """Sets each burst's `context`, which then stays until the next burst starts.

    Supplied gains wait here from `push` until their symbol has been correlated. Without them,
    the gain is the latest pilot's correlation with codeword 0.
    """

    latency = 1

    def __init__(self, depth: int) -> None:
        super().__init__(
            sink=In(BURST),
            source=Out(BURST),
            push=In(1),
            supplied=In(CONTEXT),
            use_supplied=In(1),
            context=Out(CONTEXT),
        )

        m = self.m
        m.submodules.waiting = waiting = SyncFIFO(width=CONTEXT.size, depth=depth)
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
