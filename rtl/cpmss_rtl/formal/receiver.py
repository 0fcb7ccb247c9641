"""The properties of the receiver's intake, in the manner of `proofs`.

Its other handshakes are those of the front end, the searcher and two credit buffers.
"""

from amaranth import Mux, Signal, Value

from ..cores.receiver.intake import Intake
from .harness import Harness, ahead, handshake, implies


def receiver_intake(period: int = 2, lead: int = 3) -> Harness:
    """Each sample is passed on once, and none overwrites the ring or overtakes a TLAST.

    A TLAST is answered only when nothing before it is pending, and nothing else stops the input.
    """
    block = Intake(period, lead)
    h, sink = Harness(block), block.sink
    taken, passed = handshake(sink), block.offer & block.accept
    samples, started = h.count(taken & ~sink.p.last), h.count(block.start)
    limited, delivered = h.count(block.limited), h.count(passed)
    h.assume(implies(block.limited, started != limited))
    h.assume(implies(block.finished, block.pending) & implies(block.closed, block.closing))

    in_hand, owed = (
        ahead(samples, delivered),
        ahead(h.count(taken & sink.p.last), h.count(block.closed)),
    )
    h.require((in_hand + owed <= 1) & (ahead(samples, started) == block.start))
    h.require(block.offer == ahead(limited, delivered))
    _, value = h.remember(taken, sink.p.data)
    h.require(implies(in_hand, Value.cast(block.sample) == value))

    # An observer counts the whole periods in the ring that are not dealt with.
    position, periods = Signal(range(period)), Signal(range(lead + 2))
    wraps = passed & (position == period - 1)
    h.m.d.sync += [
        position.eq(Mux(wraps, 0, position + passed)),
        periods.eq(periods + wraps - block.finished),
    ]
    settled = periods - h.past(wraps)
    h.require(implies(passed, periods < lead) & (block.pending == (settled >= 2)))
    h.require(block.closing == (owed[0] & (periods < 2)))
    h.require(block.busy == ((in_hand + owed != 0) | h.past(wraps) | (periods >= 2)))
    free = (in_hand + owed == 0) & (periods < lead) & ~h.past(wraps)
    h.require(sink.ready == h.past(free & ~taken))

    # Invariants.
    h.require((block.holding == in_hand) & (block.ending == owed) & (block.ahead == settled))
    h.require((block.position == position) & (block.at_end == (position == period - 1)))
    h.require((position < period) & (periods <= lead) & (block.whole == h.past(wraps)))
    h.require(implies(block.whole, (in_hand + owed == 0) & (periods != 0)))
    h.require(implies(sink.ready, free) & implies(in_hand, periods < lead))
    h.require(ahead(started, limited) + block.start + block.offer == in_hand)

    h.cover(block.closed)
    h.cover(block.finished & owed[0])
    return h
