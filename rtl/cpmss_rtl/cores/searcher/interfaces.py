"""What the searcher's blocks share."""

from typing import Any

from amaranth import Module, Signal, Value
from amaranth.lib import data

from cpmss.fixed.search_spec import NOISE_POWER, SUM_BITS, SearcherSpec

from ..lib.arithmetic import PRODUCT_LATENCY, product
from ..lib.pipeline import register

POWER_LATENCY = PRODUCT_LATENCY + 1
#: The low bits of a power, below the mean of noise, which are not used to break ties.
FINE_BITS = NOISE_POWER.bit_length() - 1


def round_layout(rounds: int) -> data.StructLayout:
    """A round is a pass of one frequency bin through each lane, at both half-chip phases.

    bank: Which of the two stored periods it reads.
    fresh: Its period is the stream's first, so the sums in memory are stale.
    final, closes: It ends its period; that period ends an output transfer.
    """
    flags = dict.fromkeys(("bank", "fresh", "final", "closes"), 1)
    return data.StructLayout({"number": range(max(rounds, 2)), **flags})


def power_bits(spec: SearcherSpec) -> int:
    """The width of a power. By Parseval, none exceeds the energy of both phases after the AGC."""
    return spec.sf + 6


def rank_layout(spec: SearcherSpec) -> data.StructLayout:
    """A cell as a sort key, in which the better cell is larger. `earliness` is ~delay."""
    return data.StructLayout(
        {"earliness": spec.sf + 1, "power": power_bits(spec) - FINE_BITS, "sum": SUM_BITS}
    )


def hold(m: Module, value: Any, strobe: Value, name: str) -> Any:
    """`value` as it was at the last `strobe`."""
    held = Signal(value.shape(), name=name, reset_less=True)
    with m.If(strobe):
        m.d.sync += held.eq(value)
    return held


def power(m: Module, value: Any) -> Value:
    """I² + Q², `POWER_LATENCY` clocks later."""
    i, q = (product(m, value[part], value[part], f"square_{part}")[:-1] for part in "iq")
    return register(m, i + q, "square")
