"""The detector's output: a queue whose places are booked before the work starts."""

from __future__ import annotations

from typing import Any

from amaranth import Signal
from amaranth.lib import data, stream
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..lib.block import Block


class ResultQueue(Block):
    """Holds each symbol's flags and result until the output takes them.

    A symbol may `book` a place while there is `room`. Its flags follow, and then its result,
    each in the order of booking. As the place is certain, back-pressure never reaches the
    datapath, which so needs no clock enable. `depth` is a power of two.
    """

    latency = 2

    def __init__(self, flags: Any, result: Any, depth: int) -> None:
        super().__init__(
            book=In(1),
            room=Out(1),
            flags=In(stream.Signature(flags, always_ready=True)),
            result=In(stream.Signature(result, always_ready=True)),
            source=Out(stream.Signature(data.StructLayout({"flags": flags, "result": result}))),
            busy=Out(1),
        )
        self.flag_memory = Memory(shape=flags, depth=depth, init=[])
        self.result_memory = Memory(shape=result, depth=depth, init=[])
        self.booked = Signal(range(depth + 1))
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
            self.room.eq(~self.booked[-1]),
            self.busy.eq(self.booked.any() | source.valid),
        ]
        for name, sink, memory, pointer in (
            ("flags", self.flags, self.flag_memory, self.flagged),
            ("result", self.result, self.result_memory, self.finished),
        ):
            m.submodules[name] = memory
            write, read = memory.write_port(), memory.read_port()
            m.d.comb += [
                write.addr.eq(pointer),
                write.data.eq(sink.payload),
                write.en.eq(sink.valid),
            ]
            m.d.comb += [read.addr.eq(self.read), read.en.eq(vacant), source.p[name].eq(read.data)]
            with m.If(sink.valid):
                m.d.sync += pointer.eq(pointer + 1)

        with m.If(vacant):
            m.d.sync += source.valid.eq(load)
        with m.If(load):
            m.d.sync += self.read.eq(self.read + 1)
        with m.If(self.book & ~load):
            m.d.sync += self.booked.eq(self.booked + 1)
        with m.Elif(load & ~self.book):
            m.d.sync += self.booked.eq(self.booked - 1)
