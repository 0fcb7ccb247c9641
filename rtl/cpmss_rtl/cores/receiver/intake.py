"""The handshakes between the front end, the searcher, the ring and the sequencer."""

from amaranth import Signal
from amaranth.lib.wiring import In, Out

from cpmss.fixed.words import SAMPLE

from ..bus.axis import axi_stream, layout
from ..lib.block import Block
from ..lib.pipeline import count


class Intake(Block):
    """Takes one beat at a time, and stays at most `lead` periods of `period` samples ahead.

    sink: The front end's beats: a sample, or with `last` none. `ready` depends on no input.
    start, sample, limited: A strobe that hands the notch a sample; the limiter's strobe in return.
    offer, accept: That sample's handshake with the searcher; it then also enters the ring.
    pending, finished: The oldest period that is not dealt with, and the next, are in the ring; a
        strobe that the oldest has been dealt with.
    closing, closed: A TLAST has come and nothing before it is pending; a strobe that answers it.
    """

    sink: In(axi_stream(layout(SAMPLE), keep=1))
    start: Out(1)
    sample: Out(layout(SAMPLE))
    limited: In(1)
    offer: Out(1)
    accept: In(1)
    pending: Out(1)
    finished: In(1)
    closing: Out(1)
    closed: In(1)
    busy: Out(1)

    def __init__(self, period: int, lead: int) -> None:
        super().__init__()
        m, sink = self.m, self.sink
        #: A sample, or a TLAST, is in hand; the whole periods that are not dealt with.
        self.holding, self.ending = Signal(name="holding"), Signal(name="ending")
        self.ahead = ahead = Signal(range(lead + 1), name="ahead")
        taken, passed = sink.valid & sink.ready, self.offer & self.accept
        self.position, self.at_end = count(m, period, passed, "position")
        self.whole = Signal(name="whole")
        idle = ~(self.holding | self.ending | self.whole)
        m.d.sync += [
            sink.ready.eq(idle & ~taken & (ahead != lead)),
            self.start.eq(taken & ~sink.p.last),
            self.holding.eq((taken & ~sink.p.last) | (self.holding & ~passed)),
            self.offer.eq(self.limited | (self.offer & ~self.accept)),
            self.whole.eq(passed & self.at_end),
            ahead.eq(ahead + self.whole - self.finished),
            self.ending.eq((taken & sink.p.last) | (self.ending & ~self.closed)),
        ]
        with m.If(sink.ready):
            m.d.sync += self.sample.eq(sink.p.data)
        m.d.comb += [
            self.pending.eq(ahead[1:].any()),
            self.closing.eq(self.ending & ~self.pending),
            self.busy.eq(~idle | self.pending),
        ]
