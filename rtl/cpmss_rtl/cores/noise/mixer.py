"""The weighted sum of a signal and its noise."""

from amaranth import Cat, Const, signed
from amaranth.lib.wiring import In, Out

from cpmss.fixed.noise import DITHER_BITS, GAIN_BITS, NOISE_FRACTION, SIGNAL_FRACTION

from ..lib.arithmetic import saturate
from ..lib.block import Block
from ..lib.pipeline import register
from .generator import DRAW


class Mixer(Block):
    """One part of a sample, of `width` bits, on two multipliers in cascade.

    clean: The input. `draw` follows it by one clock.
    signal_gain, noise_gain: Steady. With gains of exactly 1 and 0 the output is the input.
    noisy: The sum, rounded by the dither and saturated, `latency` clocks after `clean`.
    """

    draw: In(DRAW)
    signal_gain: In(GAIN_BITS)
    noise_gain: In(GAIN_BITS)
    latency = 5

    def __init__(self, width: int) -> None:
        super().__init__(clean=In(signed(width)), noisy=Out(signed(width)))
        m = self.m
        scaled = register(m, register(m, self.clean, "held") * self.signal_gain, "scaled")
        half_step = Const(1).shift_left(SIGNAL_FRACTION - DITHER_BITS - 1)
        dither = Cat(half_step, register(m, self.draw.dither, "dither"))
        dithered = register(m, scaled + dither, "dithered", scaled.shape())

        noise = register(m, register(m, self.draw.noise, "drawn") * self.noise_gain, "noise")
        total = register(m, dithered[SIGNAL_FRACTION - NOISE_FRACTION :].as_signed() + noise, "sum")
        m.d.comb += self.noisy.eq(register(m, saturate(total[NOISE_FRACTION:], width), "limited"))
