"""What the proofs share: unconstrained inputs, the AXI handshake rule, and event counts."""

from typing import Any

from amaranth import ClockDomain, Module, Signal, Value
from amaranth.hdl import Assert, Assume, Cover, Elaboratable
from amaranth.lib import wiring

#: Counts wrap, and so do the differences that are checked; nothing holds nearly this many items.
COUNT_BITS = 6


class Harness(Elaboratable):
    """A block whose inputs, reset included, the solver may set as it likes on every clock."""

    def __init__(self, block: Any) -> None:
        self.m = m = Module()
        m.domains.sync = sync = ClockDomain()
        m.submodules.block = block
        self.ports = [sync.clk, sync.rst]
        for _, member, value in block.signature.flatten(block):
            port = Value.cast(value)
            if member.flow == wiring.In and isinstance(port, Signal) and len(port):
                self.ports.append(port)

    def elaborate(self, platform: Any) -> Module:
        return self.m

    def require(self, condition: Value) -> None:
        self.m.d.comb += Assert(condition, src_loc_at=1)

    def assume(self, condition: Value) -> None:
        self.m.d.comb += Assume(condition, src_loc_at=1)

    def cover(self, condition: Value) -> None:
        self.m.d.comb += Cover(condition, src_loc_at=1)

    def past(self, value: Any) -> Value:
        """`value` a clock ago; 0 after reset."""
        before = Signal(len(Value.cast(value)))
        self.m.d.sync += before.eq(value)
        return before

    def count(self, event: Value) -> Value:
        """How often `event` has happened since reset."""
        total = Signal(COUNT_BITS)
        self.m.d.sync += total.eq(total + event)
        return total

    def constant(self, width: int) -> Value:
        """A value that the solver picks once. What holds for it holds for all."""
        chosen = Signal(width)
        self.ports.append(chosen)
        self.assume(implies(self.past(1), chosen == self.past(chosen)))
        return chosen

    def holds(self, valid: Value, ready: Value, payload: Any) -> Value:
        """The AXI rule: while VALID is high and READY low, VALID and the payload stay unchanged."""
        same = Value.cast(payload).as_unsigned() == self.past(payload)
        return implies(self.past(valid & ~ready), valid & same)

    def stream_holds(self, stream: Any) -> Value:
        return self.holds(stream.valid, stream.ready, stream.payload)

    def remember(self, event: Value, value: Any) -> tuple[Value, Value]:
        """Whether `event` has happened since reset, and `value` when it last did."""
        seen, kept = Signal(), Signal(len(Value.cast(value)))
        with self.m.If(event):
            self.m.d.sync += [seen.eq(1), kept.eq(value)]
        return seen, kept


def implies(condition: Value, consequence: Value) -> Value:
    return ~condition.bool() | consequence.bool()


def ahead(leader: Value, follower: Value) -> Value:
    """How far one count is ahead of another."""
    return (leader - follower)[:COUNT_BITS]


def handshake(stream: Any) -> Value:
    return stream.valid & stream.ready
