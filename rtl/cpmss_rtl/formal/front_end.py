"""The properties of the front end's blocks that have a handshake."""

from amaranth import Cat, Mux, Signal, Value

from cpmss.fixed.front_end import LAG, LEAD, REACH

from ..cores.front_end.channel_filter import SLACK, TAPS, ChannelFilter
from ..cores.front_end.inlet import PACE, Inlet
from ..cores.front_end.radio_port import Dropper, Filler
from .harness import Harness, handshake, implies


def radio_dropper() -> Harness:
    """Every sample is queued as it came, or is counted in a gap that is queued in its place."""
    dropper = Dropper()
    h, source = Harness(dropper), dropper.source
    h.assume(implies(dropper.half_empty, source.ready))  # as `crossing_fifo` proves
    here, sample = h.past(h.past(dropper.valid)), h.past(h.past(dropper.sample))

    owed = Signal(32)  # lost samples before this one, not yet reported in a gap
    h.m.d.sync += owed.eq(Mux(handshake(source), 0, owed + here))
    h.assume(owed < 2**32 - 2)
    h.require(source.p.gap == (owed != 0))
    h.require(source.valid == Mux(source.p.gap, dropper.half_empty, here))
    h.require(implies(source.valid, source.p.value == Mux(source.p.gap, owed + here, sample)))

    h.require(implies(source.p.gap, dropper.gap == owed + here))  # an invariant

    h.cover(handshake(source) & source.p.gap & here & (source.p.value == 4))
    h.cover(handshake(source) & h.past(source.p.gap))
    return h


def radio_filler(fill_bits: int = 2) -> Harness:
    """A sample gives one slot, and a gap as many as it lost, up to the limit; each is held."""
    filler = Filler(fill_bits)
    h, sink, source = Harness(filler), filler.sink, filler.source
    h.assume(filler.enable & implies(sink.p.gap, sink.p.value != 0))
    taken, limit = handshake(sink) & ~filler.flushing, 2**fill_bits
    word = sink.p.shape()(h.remember(taken, sink.p)[1])

    def slots(of: Value) -> Value:
        return Mux(of.gap, Mux(of.value > limit, limit, of.value), 1)

    owed = Signal(fill_bits + 1)
    h.m.d.sync += owed.eq(Mux(taken, slots(sink.p), owed - handshake(source)))
    h.require(h.stream_holds(source) & (sink.ready == (owed == 0)))
    h.require(source.valid == ((owed != 0) & ~h.past(taken | handshake(source))))
    h.require(implies(source.valid, Value.cast(source.p) == Value.cast(word)))
    h.require(filler.lost == Mux(h.past(taken) & word.gap, word.value, 0))

    # Invariants.
    same = (filler.word == word) & (filler.given + owed == slots(word) + 1) & (filler.given != 0)
    h.require(implies(owed != 0, same & ~filler.flushing))
    h.require(implies(source.valid, filler.final == (owed == 1)))

    h.cover(handshake(source) & (owed == 1) & word.gap & (word.value > limit))
    h.cover(filler.flushing & h.past(handshake(sink)))
    return h


def front_end_inlet() -> Harness:
    """Each sample taken is passed on once, at the pace; and none after a TLAST until `closed`."""
    inlet = Inlet()
    h, sink, radio = Harness(inlet), inlet.sink, inlet.radio
    waiting = Signal()
    h.m.d.sync += waiting.eq(inlet.last | (waiting & ~inlet.closed))
    h.assume(implies(inlet.closed, waiting))

    recent = Signal(PACE - 1)
    h.m.d.sync += recent.eq(Cat(handshake(sink) | handshake(radio), recent))
    able = ~recent.any() & h.past(inlet.room & ~waiting)
    h.require(sink.ready == (able & ~h.past(inlet.from_radio)))
    h.require(radio.ready == (able & h.past(inlet.from_radio)))
    h.require(inlet.valid == recent[0])
    slot = Cat(inlet.sample, inlet.blank, inlet.last)
    h.require(implies(h.past(handshake(sink)), slot == h.past(Cat(sink.p.data, 0, sink.p.last))))
    h.require(implies(h.past(handshake(radio)), slot == h.past(radio.p)))
    h.require(implies(waiting, inlet.open & ~able & ~inlet.valid))

    h.require(inlet.resting == recent[:-1])  # invariants
    h.require(inlet.closing == waiting)

    h.cover(handshake(radio) & h.remember(inlet.closed, 1)[0])
    return h


def channel_filter(depth: int = 64) -> Harness:
    """No value is overwritten while it is needed, and a transfer closes only after all its outputs.

    Its output is that of a `credit_buffer`, in which it reserves only where there is room.
    """
    block = ChannelFilter(depth)
    h, buffer = Harness(block), block.buffer
    late, waiting = Signal(range(SLACK + 1)), Signal()
    h.m.d.sync += late.eq(Mux(block.room, 0, late) + block.valid)
    h.m.d.sync += waiting.eq(block.last | (waiting & ~block.closed))
    h.assume(implies(block.valid, block.room | (late < SLACK)))
    h.assume(implies(waiting, ~block.valid & ~block.last))

    backlog = (block.written - block.begun)[: len(block.begun)]
    # The output being worked on reads from this far behind `begun`.
    h.require(backlog + REACH - LEAD + 1 <= depth)
    h.require(implies(buffer.reserve, buffer.room))
    h.require(implies(buffer.reserve, block.closed == (backlog <= LAG)) | h.past(block.valid))
    h.require(implies(block.closed, waiting & (backlog <= LAG)))

    # Invariants.
    h.require((late <= SLACK) & (backlog <= depth - REACH - SLACK + Mux(block.room, 0, late)))
    h.require((block.ended + block.ending == waiting) & (block.tap < TAPS))
    h.require(implies(~block.running, block.tap == 0))

    h.cover(block.closed & (backlog == LAG))
    h.cover(buffer.reserve & ~block.closed)
    return h
