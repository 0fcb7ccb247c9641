"""The registers and pins of the receiver core's front end, for that core's descriptor."""

from __future__ import annotations

from ...fixed.front_end import SETTING_BITS, FrontEndSettings
from ..descriptor import Pin
from ..registers import Register, single
from ..resources import Resources


def _setting(name: str, offset: int, doc: str) -> Register:
    initial = getattr(FrontEndSettings(), name)
    return single(name, offset, "setting", doc, SETTING_BITS[name], initial)


REGISTERS = (
    single("from_radio", 0x28, "setting", "0: samples come from `s_axis`; 1: from the radio", 1),
    _setting("rate_step", 0x2C, "2^32 × 4 × chip rate / sample rate, less 1"),
    _setting("carrier_step", 0x30, "2^32 × the channel's offset / sample rate, modulo 2^32"),
    _setting("input_shift", 0x34, "The top bits of I and Q that the converter leaves unused"),
    _setting("dc_shift", 0x38, "DC is averaged over 2^(10 + this) samples"),
    single("input_samples", 0xA0, "counter", "Samples taken, and zeros put in for lost ones"),
    single("lost_samples", 0xA4, "counter", "The radio's samples that found no room",
           step=2**32 - 1),
)  # fmt: skip
PINS = (
    Pin("radio_clk", 1, True, "The radio's clock, at any rate", clock=True),
    Pin("radio_valid", 1, True, "High in each of its clocks that brings a sample"),
    Pin("radio_i", 16, True, "In-phase part, sign-extended"),
    Pin("radio_q", 16, True, "Quadrature part, sign-extended"),
)
#: Two multipliers each for the mixer, the resampler and the filter, and one for the weights. The
#: kernel takes two RAMs; the cosines, the filter's FIFO and the radio's CDC FIFO take one each.
RESOURCES = Resources(7, 5)
