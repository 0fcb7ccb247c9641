"""The DC blocker, which also shifts the ADC's samples up to the top of the word."""

from amaranth import Array, Mux, Signal, signed
from amaranth.lib.wiring import In, Out

from cpmss.fixed.front_end import DC_BITS, DC_BLOCK, INNER_BITS, SETTING_BITS

from ..lib.arithmetic import iq, saturate
from ..lib.block import Block
from ..lib.pipeline import count, delay, delay_strobe, register


class DcBlocker(Block):
    """An integrating loop: sums its output, and subtracts a fraction of the sum, once a block.

    input_shift, dc_shift: The settings.
    valid, sample, blank: A strobe, at most one in four clocks; a sample; and whether it was lost.
    out_valid, out: Four times the sample less its DC, or 0 if blank, `latency` clocks later.
    """

    input_shift: In(SETTING_BITS["input_shift"])
    dc_shift: In(SETTING_BITS["dc_shift"])
    valid: In(1)
    sample: In(iq(16))
    blank: In(1)
    out_valid: Out(1)
    out: Out(iq(INNER_BITS))
    latency = 3

    def __init__(self) -> None:
        super().__init__()
        m, shifts = self.m, range(DC_BITS, DC_BITS + 2 ** len(self.dc_shift))
        summing = delay_strobe(m, self.valid, 2, "summing")
        _, at_end = count(m, DC_BLOCK, summing, "place")
        renew = delay_strobe(m, summing & at_end, 1, "renew")
        blank = delay(m, self.blank, 1, "blank")
        for part in "iq":
            aligned = register(m, self.sample[part] << self.input_shift, f"in_{part}", signed(16))
            dc = Signal(signed(INNER_BITS), name=f"dc_{part}")
            total = Signal(signed(INNER_BITS + shifts[-1]), name=f"total_{part}")
            rest = register(m, Mux(blank, 0, aligned.shift_left(2) - dc), f"rest_{part}")
            with m.If(summing):
                m.d.sync += total.eq(total + rest)
            with m.If(renew):
                m.d.sync += dc.eq(Array(total[at:][:INNER_BITS] for at in shifts)[self.dc_shift])
            m.d.comb += self.out[part].eq(register(m, saturate(rest, INNER_BITS), f"out_{part}"))
        m.d.comb += self.out_valid.eq(delay_strobe(m, summing, 1, "finished"))
