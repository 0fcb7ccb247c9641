"""The properties of the asynchronous FIFO for clock-domain crossing (CDC)."""

from itertools import pairwise

from amaranth import Cat, DomainRenamer, EnableInserter, ResetSignal, Signal, Value

from ..cores.lib.crossing import CrossingFifo, binary, gray
from .harness import COUNT_BITS, Harness, ahead, handshake, implies


def in_order(fifo: CrossingFifo, depth: int) -> Value:
    """The legal states: each synchronised copy of a pointer lies between its neighbours."""
    read, written = (map(binary, seen[::-1]) for seen in (fifo.read_seen, fifo.written_seen))
    copies = (*read, fifo.read, fifo.arrived, *written, fifo.written)
    levels = [(copy - fifo.freed)[: len(copy)] for copy in copies]
    return Cat(
        *(behind <= before for behind, before in pairwise(levels)),
        levels[-1] + fifo.sink.ready <= depth,
        implies(fifo.half_empty, fifo.sink.ready & (levels[-1] <= depth // 2)),
        fifo.written_gray == gray(fifo.written),
        fifo.read_gray == gray(fifo.read),
        ~fifo.astray,
    ).all()


def crossing_fifo(depth: int = 4, width: int = 4) -> Harness:
    """Each word leaves once, in order and held until taken, however the two clocks interleave.

    At every step the solver picks which clocks tick. The Gray-coded pointers change one bit at a
    time, so a synchroniser that samples one during a change gets the old value or the new, which is
    one of those picks.
    """
    fifo, writes, reads = CrossingFifo(width, depth, "writer", "reader"), Signal(), Signal()
    ticking = EnableInserter({"writer": writes, "reader": reads})(fifo)
    h = Harness(DomainRenamer({"writer": "sync", "reader": "sync"})(ticking))
    h.ports += [writes, reads]
    h.assume(~ResetSignal())  # it would clear only this observer
    sink, source = fifo.sink, fifo.source
    going_in, going_out = writes & handshake(sink), reads & handshake(source)
    written, left = h.count(going_in), h.count(going_out)
    loaded = (left + source.valid)[:COUNT_BITS]

    h.require(h.holds(source.valid, reads & source.ready, source.payload))
    h.require(implies(source.valid, written != left))
    h.require(implies(fifo.half_empty, sink.ready & (ahead(written, loaded) <= depth // 2)))
    for code in (fifo.written_gray, fifo.read_gray):
        change = code ^ h.past(code)
        h.require((change & (change - 1)) == 0)

    # After four ticks of both clocks with no word moving, both sides' flags have settled.
    calm = Signal(4)
    still = writes & reads & ~going_in & ~going_out & (loaded == h.past(loaded))
    h.m.d.sync += calm.eq((calm << 1 | 1) * still)
    h.require(implies(calm.all() & (written != left), source.valid))
    h.require(implies(calm.all() & (written == left), fifo.half_empty))

    # The word with an arbitrary number comes out as it went in.
    chosen = h.constant(COUNT_BITS)
    _, value = h.remember(going_in & (written == chosen), sink.payload)
    h.require(implies(source.valid & (left == chosen), source.payload == value))

    # Invariants.
    peek, bits = fifo.memory.read_port(domain="comb"), len(fifo.read)
    h.m.d.comb += peek.addr.eq(chosen)
    h.require(implies(ahead(chosen, loaded) < ahead(written, loaded), peek.data == value))
    h.require((fifo.written == written[:bits]) & (fifo.read == loaded[:bits]))
    h.require(in_order(fifo, depth) & (ahead(written, loaded) <= depth))

    h.cover(ahead(written, loaded) == depth)
    h.cover(going_out & ~writes & (left == chosen) & (chosen == 2 * depth))
    return h
