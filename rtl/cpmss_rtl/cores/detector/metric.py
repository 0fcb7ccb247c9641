"""The metric of the coherent, maximum-likelihood (ML) decision."""

from amaranth import Module, Mux, Value, signed
from amaranth.lib.wiring import In, Out

from cpmss.fixed.formats import BOUNDARY_FRACTION, CORRELATION_BITS, psk_directions

from ..lib.arithmetic import MULTIPLY_LATENCY, multiply, weighted_sums
from ..lib.block import Block
from ..lib.pipeline import delay, register
from .interfaces import CORRELATION

_PRODUCT = signed(2 * CORRELATION_BITS + 1)


class CoherentMetric(Block):
    """The largest Re(d · conj(gain · point)) over the PSK points of up to `max_bits` bits.

    The constellations are symmetric, so it folds d · conj(gain) into the first octant, where at
    most three points lie.

    d, gain: A correlation and the channel's gain, a pair every clock, with no handshake.
    psk_bits: The order, as bits; steady while pairs are under way.
    metric: `latency` clocks later; times 2^BOUNDARY_FRACTION if `max_bits` is above 2.
    """

    d: In(CORRELATION)
    gain: In(CORRELATION)

    def __init__(self, max_bits: int) -> None:
        shape = signed(_PRODUCT.width + (BOUNDARY_FRACTION + 1) * (max_bits > 2))
        super().__init__(psk_bits=In(range(max_bits + 1)), metric=Out(shape))
        m, self.latency = self.m, MULTIPLY_LATENCY
        aligned = multiply(m, self.d, self.gain, "aligned", conjugate=True)
        has = {n: register(m, self.psk_bits >= n, f"has{n}") for n in range(1, max_bits + 1)}
        best = aligned.i
        if max_bits > 0:
            best, self.latency = _negated(m, best, has[1] & best[-1], "along"), self.latency + 1
        if max_bits > 1:
            across = _negated(m, aligned.q, aligned.q[-1], "across")
            (best, least), self.latency = (
                _sorted(m, best, across, has[2], "folded"),
                self.latency + 2,
            )
        if max_bits > 2:
            # The one point that each order adds to that octant is the one with the label 1.
            points = [psk_directions(bits)[label] for bits, label in ((0, 0), (3, 1), (4, 1))]
            rows = [[(best, int(p.real)), (least, int(p.imag))] for p in points[: max_bits - 1]]
            (best, *others), depth = weighted_sums(m, rows, "weighed")
            for at, other in enumerate(others):
                other = delay(m, other, 2 * at, f"waiting{at}")
                best, _ = _sorted(m, best, other, has[3 + at], f"best{at}")
            self.latency += depth + 2 * len(others)
        m.d.comb += self.metric.eq(best)


def _negated(m: Module, value: Value, negate: Value, name: str) -> Value:
    return register(m, Mux(negate, ~value, value) + negate, name, _PRODUCT)


def _sorted(m: Module, a: Value, b: Value, enable: Value, name: str) -> tuple[Value, Value]:
    """The larger and the smaller, two clocks later. Without `enable`, `a` and `b` as given."""
    swap = register(m, enable & (b > a), f"{name}_swap")
    a, b = register(m, a, f"{name}_a"), register(m, b, f"{name}_b")
    return register(m, Mux(swap, b, a), name), register(m, Mux(swap, a, b), f"{name}_other")
