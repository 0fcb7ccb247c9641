"""The FIR channel filter. Its delay line is also the FIFO that absorbs back-pressure."""

from amaranth import Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cpmss.fixed.front_end import INNER_BITS, LAG, LEAD, REACH, TAP_SHIFT, channel_taps
from cpmss.fixed.words import SAMPLE

from ..bus.axis import axi_stream, layout
from ..lib.arithmetic import PRODUCT_LATENCY, iq, product, saturate, signed_width
from ..lib.block import Block
from ..lib.buffer import CreditBuffer
from ..lib.memory import ram
from ..lib.pipeline import count, delay, delay_strobe, lookup, register

#: A beat with `keep` is a sample. One with `last` has no sample, and marks a transfer's end.
CHANNEL = axi_stream(layout(SAMPLE), keep=1)
#: One block RAM.
DEPTH = 512
#: The values that may still come after `room` has fallen.
SLACK = 8
TAPS = 2 * REACH + 1


class ChannelFilter(Block):
    """A serial MAC FIR, one tap a clock, over a circular buffer of `depth` values.

    valid, x: A strobe and a resampled value.
    room: At least `SLACK` more values fit.
    last: A strobe, no sooner than a transfer's last value. No more may come until `closed`.
    closed: A strobe: every output of the transfer has been started.
    source: Outputs, at most one in `TAPS` + 1 clocks, and after them a beat for each `last`. One is
        valid `latency` clocks after the value that completes it, if the filter was idle.
    busy: An output is due, or on its way.
    """

    valid: In(1)
    x: In(iq(INNER_BITS))
    room: Out(1)
    last: In(1)
    closed: Out(1)
    source: Out(CHANNEL)
    busy: Out(1)

    def __init__(self, depth: int = DEPTH) -> None:
        super().__init__()
        m = self.m
        m.submodules.buffer = self.buffer = buffer = CreditBuffer(self.source.p.shape(), 2)
        wiring.connect(m, buffer.source, wiring.flipped(self.source))
        ring = ram(m, self.x.shape(), depth, "ring")
        write, read = ring.write_port(), ring.read_port()

        # One bit more than an address. In the first lap, it marks reads from before the stream.
        self.written, self.begun, address = (
            Signal(range(2 * depth), name=name) for name in ("written", "begun", "address")
        )
        self.due, self.ending, self.running, closing, primed = (
            Signal(name=name) for name in ("due", "ending", "running", "closing", "primed")
        )
        self.tap, at_end = count(m, TAPS, self.running, "tap")
        backlog = (self.written - self.begun)[: len(address)]
        start = ~self.running & buffer.room & (self.due | self.ending)
        m.d.comb += [
            write.addr.eq(self.written),
            write.data.eq(self.x),
            write.en.eq(self.valid),
            read.addr.eq(address),
            buffer.reserve.eq(start),
            self.closed.eq(start & ~self.due),
            self.busy.eq(self.due | buffer.busy),
        ]
        self.ended = delay_strobe(m, self.last, 1, "ended")
        m.d.sync += [
            self.written.eq(self.written + self.valid),
            self.begun.eq(self.begun + (start & self.due)),
            self.due.eq(backlog > LAG),
            self.room.eq(backlog < depth - REACH - SLACK),
            self.ending.eq(self.ended | (self.ending & ~self.closed)),
            self.running.eq(start | (self.running & ~at_end)),
            address.eq(Mux(self.running, address + 1, self.begun + LEAD - REACH)),
            primed.eq(primed | self.begun[REACH.bit_length()]),
        ]
        with m.If(~self.running):
            m.d.sync += closing.eq(~self.due)

        width = signed_width(abs(channel_taps()).max())
        tap = lookup(m, channel_taps() % 2**width, self.tap, "coefficient", signed(width))
        absent = register(m, closing | (address[-1] & ~primed), "absent")
        tap, x = register(m, Mux(absent, 0, tap), "used"), register(m, read.data, "value")
        age = 2 + PRODUCT_LATENCY
        opening = delay(m, self.tap == 0, age, "opening")
        bits = INNER_BITS - 1 + signed_width(abs(channel_taps()).sum())
        for part in "iq":
            total = Signal(signed(bits), name=f"total_{part}", reset_less=True)
            term = product(m, x[part], tap, f"term_{part}")
            m.d.sync += total.eq(Mux(opening, 2**TAP_SHIFT, total) + term)
            held = register(m, saturate(total[TAP_SHIFT + 1 :], 16), f"out_{part}")
            m.d.comb += buffer.sink.p.data[part].eq(held)
        marker = delay(m, closing, age + 2, "marker")
        m.d.comb += [
            buffer.sink.valid.eq(delay_strobe(m, at_end, age + 2, "finished")),
            buffer.sink.p.last.eq(marker),
            buffer.sink.p.keep.eq(~marker),
        ]
        self.latency = 2 + TAPS + age + 2 + buffer.latency
