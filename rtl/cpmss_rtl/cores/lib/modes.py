"""The SF and index bits in force. They are constants unless the build has a `max_sf`."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data

from cpmss import Core, Waveform

from .pipeline import lookup


def mode_layout(core: Core) -> data.StructLayout:
    """The SF, N and K - 1. It has no bits in a build for one SF."""
    widths = {"sf": 4, "chips": core.max_sf, "last_index": core.max_index_bits}
    return data.StructLayout(widths if core.max_sf else {})


def current_mode(m: Module, core: Core, settings: Any) -> Any:
    """The SF and index bits that the registers ask for, clamped to the build, a clock later."""
    mode = Signal(mode_layout(core), name="mode", reset_less=True)
    if core.max_sf:
        sf, bits = settings.active_sf, settings.active_index_bits
        fitting = ((bits > bit) & (sf > bit + 2) for bit in range(1, core.max_index_bits))
        m.d.sync += [
            mode.sf.eq(Mux(sf < 3, 3, Mux(sf > core.max_sf, core.max_sf, sf))),
            mode.chips.eq(Cat(Const(0b111), *(sf > bit for bit in range(3, core.max_sf)))),
            mode.last_index.eq(Cat(1, *fitting)),
        ]
    return mode


def chips(core: Core, mode: Any) -> Value:
    """N, the chips in a symbol, which is all ones in binary."""
    return mode.chips if core.max_sf else Const(core.waveform.chips)


def last_index(core: Core, mode: Any) -> Value:
    """K - 1, the last codeword's index, which is all ones in binary."""
    return mode.last_index if core.max_sf else Const(core.waveform.codewords - 1)


def above(ones: Value) -> Value:
    """`ones` + 1 without an adder, where `ones` is 2^n - 1."""
    return Cat(1, ones) & ~Cat(ones, 0)


def by_sf(m: Module, core: Core, mode: Any, value: Callable[[Waveform], int], name: str) -> Value:
    """`value`, which is never negative, for the present SF; valid a clock after `mode`."""
    values = [value(waveform) for waveform in core.modes]
    if not core.max_sf:
        return Const(values[0])
    return lookup(m, [0, 0, 0, *values], mode.sf, name, max(1, max(values).bit_length()))
