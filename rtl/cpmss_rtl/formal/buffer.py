"""The properties of `CreditBuffer`, the credit-based FIFO at the output of most cores."""

from ..cores.lib.buffer import CreditBuffer
from .harness import COUNT_BITS, Harness, ahead, handshake, implies


def credit_buffer(depth: int = 4, width: int = 4) -> Harness:
    """Each reserved word leaves once, in order and held until taken, however late it is written."""
    buffer = CreditBuffer(width, depth)
    h, sink, source = Harness(buffer), buffer.sink, buffer.source
    reserved, written, left = (h.count(e) for e in (buffer.reserve, sink.valid, handshake(source)))
    h.assume(implies(buffer.reserve, buffer.room) & implies(sink.valid, written != reserved))

    h.require(h.stream_holds(source))
    h.require(implies(source.valid, written != left))
    h.require(implies(h.past((written != left) & ~source.valid), source.valid))
    h.require(buffer.busy == (reserved != left))

    # The word with an arbitrary number comes out as it went in.
    chosen, loaded = h.constant(COUNT_BITS), (left + source.valid)[:COUNT_BITS]
    _, value = h.remember(sink.valid & (written == chosen), sink.payload)
    h.require(implies(source.valid & (left == chosen), source.payload == value))

    # Invariants.
    peek = buffer.memory.read_port(domain="comb")
    h.m.d.comb += peek.addr.eq(chosen)
    h.require(implies(ahead(chosen, loaded) < ahead(written, loaded), peek.data == value))
    h.require(buffer.reserved == ahead(reserved, loaded) + buffer.loaded)
    h.require((buffer.reserved <= depth) & implies(buffer.loaded, source.valid))
    h.require(ahead(written, loaded) <= ahead(reserved, loaded))
    for pointer, count in ((buffer.read, loaded), (buffer.written, written)):
        h.require(pointer == count[: len(pointer)])

    h.cover(~buffer.room & source.valid & ~source.ready)
    h.cover(handshake(source) & (left == chosen) & (chosen == depth + 1))
    return h
