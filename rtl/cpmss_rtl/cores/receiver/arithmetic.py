"""Small sums that several of the receiver's blocks make."""

from amaranth import Module, Mux, Value, signed

from ..lib.arithmetic import saturate
from ..lib.pipeline import register

MAGNITUDE_LATENCY = 4


def held(m: Module, value: Value, width: int, name: str) -> Value:
    """`value` held to `width` signed bits and to the same limit each way, a clock later."""
    clipped = saturate(value, width)
    return register(m, clipped | (clipped == -(2 ** (width - 1))), name, signed(width))


def magnitude(m: Module, i: Value, q: Value) -> tuple[Value, Value]:
    """The larger part plus 3/8 of the smaller; and the larger, two clocks sooner."""
    a, b = (register(m, abs(x), f"size_{name}", len(i) - 1) for x, name in ((i, "i"), (q, "q")))
    large, small = register(m, Mux(a > b, a, b), "large"), register(m, Mux(a > b, b, a), "small")
    share = register(m, (small >> 2) + (small >> 3), "share")
    return register(m, register(m, large, "larger") + share, "magnitude", len(i)), large
