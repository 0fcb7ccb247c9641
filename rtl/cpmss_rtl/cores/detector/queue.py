"""The detector's output FIFO, with credit-based flow control."""

from typing import Any

from amaranth import Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from ..lib.block import Block
from ..lib.memory import ram


class ResultQueue(Block):
    """A FIFO of `depth` symbols' flags and results, of the shapes given. `depth` is a power of 2.

    Each symbol spends a credit before its work starts, so back-pressure never reaches the datapath.

    reserve, room: A strobe that spends a credit, and whether one is left.
    flags, result: Streams that are always ready: a symbol's flags, then its result, in order.
    source: A stream of both, valid two clocks after the result. The credit returns as the entry
        moves to this output register.
    busy: A symbol has reserved its entry and not yet left.
    """

    reserve: In(1)
    room: Out(1)
    busy: Out(1)
    latency = 2

    def __init__(self, flags: Any, result: Any, depth: int) -> None:
        super().__init__(
            flags=In(stream.Signature(flags, always_ready=True)),
            result=In(stream.Signature(result, always_ready=True)),
            source=Out(stream.Signature(data.StructLayout({"flags": flags, "result": result}))),
        )
        self.flag_memory = ram(self.m, flags, depth, "flags", read_first=True)
        self.result_memory = ram(self.m, result, depth, "result", read_first=True)
        self.reserved = Signal(range(depth + 1))
        # One bit more than an address, to tell full from empty.
        self.flagged = Signal(range(2 * depth))
        self.finished = Signal(range(2 * depth))
        self.read = Signal(range(2 * depth))

        m = self.m
        source = self.source
        vacant = source.ready | ~source.valid
        load = Signal()
        m.d.comb += [
            load.eq(vacant & (self.read != self.finished)),
            self.room.eq(~self.reserved[-1]),
            self.busy.eq(self.reserved.any() | source.valid),
        ]
        for name, sink, memory, pointer in (
            ("flags", self.flags, self.flag_memory, self.flagged),
            ("result", self.result, self.result_memory, self.finished),
        ):
            write, read = memory.write_port(), memory.read_port()
            m.d.comb += [write.addr.eq(pointer), write.data.eq(sink.p), write.en.eq(sink.valid)]
            m.d.comb += [read.addr.eq(self.read), read.en.eq(vacant), source.p[name].eq(read.data)]
            with m.If(sink.valid):
                m.d.sync += pointer.eq(pointer + 1)

        with m.If(vacant):
            m.d.sync += source.valid.eq(load)
        with m.If(load):
            m.d.sync += self.read.eq(self.read + 1)
        with m.If(self.reserve & ~load):
            m.d.sync += self.reserved.eq(self.reserved + 1)
        with m.Elif(load & ~self.reserve):
            m.d.sync += self.reserved.eq(self.reserved - 1)
