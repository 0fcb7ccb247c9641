"""The properties of the noise core's handshakes, in the manner of `proofs`."""

from amaranth import Cat, Mux, Value

from cpmss import Core, FixedFormat

from ..cores.noise.core import DEPTH, PRIMING_MOVES, Noise
from .harness import Harness, ahead, handshake, implies


def noise() -> Harness:
    """Beats leave once each, in order, with their TLAST and TKEEP; and unchanged in the bypass.

    The PRNGs step once for each beat that takes noise, so no stall can change a sample.
    """
    block = Noise(Core(format=FixedFormat(input_bits=4), lanes=1, sample_bits=8))
    h, sink, source, buffer = Harness(block), block.sink, block.source, block.buffer
    enable, started = h.constant(1), h.past(1)
    h.assume((block.settings.enable == enable) & ~block.settings.load_seed)
    h.require(h.stream_holds(source))

    taken, left = h.count(handshake(sink)), h.count(handshake(source))
    inside = ahead(taken, left)
    h.require(inside <= DEPTH + 1)
    h.require(implies(inside != 0, block.events.busy))
    h.require(implies((inside < DEPTH - 1) & ~block.priming[0], sink.ready))
    h.require(block.move == h.past((handshake(sink) & enable) | block.priming[0]))

    # One beat, which the solver picks, is followed from the input to the output.
    def kept(beat: Value) -> Value:
        view = sink.p.shape()(Value.cast(beat))
        return Cat(view.last, view.keep, Mux(enable, 0, view.data))

    chosen = h.constant(len(taken))
    _, beat = h.remember(handshake(sink) & (taken == chosen), kept(sink.p))
    h.require(implies(source.valid & (left == chosen), kept(source.p) == beat))

    # Invariants.
    h.require(implies(started, block.enable == enable) & implies(~started, block.priming.all()))
    h.require(block.priming.matches(*(2**n - 1 for n in range(PRIMING_MOVES + 1))))
    h.require(implies(block.priming[0], inside == 0) & implies(~enable, block.adding == 0))
    loaded, written = left + source.valid, taken - block.arrived - sum(block.adding)
    stored = ahead(written, loaded)
    h.require(
        (stored <= DEPTH) & (stored + block.arrived + sum(block.adding) + source.valid == inside)
    )
    h.require(
        (buffer.reserved == ahead(taken, loaded) + buffer.loaded) & (buffer.reserved <= DEPTH)
    )
    for pointer, count in ((buffer.read, loaded), (buffer.written, written)):
        h.require(pointer == count[: len(pointer)])
    entry = buffer.memory.read_port(domain="comb")
    h.m.d.comb += entry.addr.eq(chosen)
    h.require(implies(ahead(chosen, loaded) < stored, kept(entry.data) == beat))

    h.cover(sink.valid & ~sink.ready & (inside > DEPTH))
    h.cover(handshake(source) & source.p.last & enable & (left == chosen) & (chosen == 2))
    return h
