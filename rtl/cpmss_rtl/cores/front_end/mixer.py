"""The NCO and the complex mixer, which shift the channel to 0 Hz."""

from amaranth import Signal, signed
from amaranth.lib.wiring import In, Out

from cpmss.fixed.front_end import ANGLE_BITS, INNER_BITS, PHASOR_SHIFT, STEP_BITS, cosines

from ..lib.arithmetic import PRODUCT_LATENCY, iq, make_iq, product, signed_width
from ..lib.block import Block
from ..lib.pipeline import delay_strobe, lookup, register


class Mixer(Block):
    """Multiplies I and Q by the cosine in one clock, and by the sine in the next.

    carrier_step: The NCO's tuning word.
    valid, x: A strobe, at most one in three clocks, and a sample.
    out_valid, out: The mixed sample at half gain, `latency` clocks later.
    """

    carrier_step: In(STEP_BITS)
    valid: In(1)
    x: In(iq(INNER_BITS))
    out_valid: Out(1)
    out: Out(iq(INNER_BITS))
    latency = PRODUCT_LATENCY + 4

    def __init__(self) -> None:
        super().__init__()
        m, angle = self.m, Signal(STEP_BITS, name="angle")
        held = Signal.like(self.x, name="held", reset_less=True)
        second = delay_strobe(m, self.valid, 1, "second")
        with m.If(self.valid):
            m.d.sync += held.eq(self.x)
        with m.If(second):
            m.d.sync += angle.eq(angle + self.carrier_step)

        # The sine is the cosine of 90° less, so one ROM serves both.
        address = angle[-ANGLE_BITS:] - second.shift_left(ANGLE_BITS - 2)
        width = signed_width(2**PHASOR_SHIFT)
        wave = lookup(m, cosines() % 2**width, address[:ANGLE_BITS], "wave", signed(width))
        wave, x = register(m, wave, "wave_1"), register(m, held, "held_1")

        bits = INNER_BITS + PHASOR_SHIFT + 1
        i, q = (product(m, x[part], wave, f"product_{part}")[:bits] for part in "iq")
        i_cos = register(m, i + 2**PHASOR_SHIFT, "i_cos", bits)
        q_cos = register(m, q + 2**PHASOR_SHIFT, "q_cos", bits)
        turned = make_iq(m, i_cos + q, q_cos - i, bits, "turned")
        m.d.comb += [self.out[part].eq(turned[part][-INNER_BITS:]) for part in "iq"]
        m.d.comb += self.out_valid.eq(delay_strobe(m, second, self.latency - 1, "finished"))
