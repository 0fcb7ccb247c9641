"""A FIFO with credit-based flow control, which keeps back-pressure out of a pipeline.

It does a skid buffer's job for a pipeline of any length: work starts only if its result has room.
"""

from typing import Any

from amaranth import Signal
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from .block import Block
from .memory import ram


class CreditBuffer(Block):
    """A FIFO of `depth` words of `shape`, each reserved in advance. `depth` is a power of two.

    reserve, room: A strobe that spends a credit, and a registered flag that one is left.
    sink: A stream that is always ready, with one word for each credit spent.
    source: The same words, valid two clocks later. A credit returns a clock after its word moves to
        this output register.
    busy: A credit is spent whose word has not left.
    """

    reserve: In(1)
    room: Out(1)
    busy: Out(1)
    latency = 2

    def __init__(self, shape: Any, depth: int) -> None:
        super().__init__(
            sink=In(stream.Signature(shape, always_ready=True)), source=Out(stream.Signature(shape))
        )
        m, sink, source = self.m, self.sink, self.source
        self.memory = ram(m, shape, depth, "words", read_first=True)
        self.reserved = Signal(range(depth + 1))
        # One bit more than an address, to tell full from empty.
        self.written, self.read = Signal(range(2 * depth)), Signal(range(2 * depth))
        self.loaded = Signal()

        write, read = self.memory.write_port(), self.memory.read_port()
        vacant = source.ready | ~source.valid
        load = vacant & (self.read != self.written)
        m.d.comb += [write.addr.eq(self.written), write.data.eq(sink.p), write.en.eq(sink.valid)]
        m.d.comb += [read.addr.eq(self.read), read.en.eq(vacant), source.p.eq(read.data)]
        m.d.comb += [
            self.room.eq(~self.reserved[-1]),
            self.busy.eq(self.reserved.any() | source.valid),
        ]
        m.d.sync += [self.loaded.eq(load), self.written.eq(self.written + sink.valid)]
        with m.If(vacant):
            m.d.sync += source.valid.eq(load)
        with m.If(load):
            m.d.sync += self.read.eq(self.read + 1)
        with m.If(self.reserve & ~self.loaded):
            m.d.sync += self.reserved.eq(self.reserved + 1)
        with m.Elif(self.loaded & ~self.reserve):
            m.d.sync += self.reserved.eq(self.reserved - 1)
