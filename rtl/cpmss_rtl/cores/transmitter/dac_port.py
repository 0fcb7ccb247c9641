"""The DAC's port: a clock-domain crossing (CDC), with underrun detection."""

from amaranth import Cat, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from cpmss.device.cores.transmitter import PINS

from ..bus.control import pin_ports
from ..lib.block import Block
from ..lib.crossing import CrossingFifo, pin_domain, synchronise
from .interfaces import AIR

#: The FIFO is one LUT RAM. The core fills it at a sample a clock, so more would only add delay.
DEPTH = 32
#: A packet's first sample waits this many strobes, so the FIFO is prefilled for uneven ones.
HEAD_START = 8


class DacPort(Block):
    """Answers each strobe with the next sample, or else with zeros and the amplifier off.

    sink: Samples, in the core's clock.
    enable: While it is low the amplifier is off, and the DAC's clock empties the FIFO.
    dac_clk, dac_strobe, dac_i, dac_q, chip, amplifier: The pins.
    underrun: A strobe, in the core's clock, for each packet in which a sample was missing.
    busy: It is enabled, and samples wait in the FIFO.
    """

    sink: In(stream.Signature(AIR))
    enable: In(1)
    underrun: Out(1)
    busy: Out(1)

    def __init__(self) -> None:
        super().__init__(**pin_ports(PINS))
        m = self.m
        pin_domain(m, "dac", self.dac_clk)
        m.submodules.fifo = fifo = CrossingFifo(AIR, DEPTH, "sync", "dac")
        wiring.connect(m, wiring.flipped(self.sink), fifo.sink)
        queue, (_, enabled) = fifo.source, synchronise(m, self.enable, "dac", "enable")

        out, on = Signal(AIR, name="out"), Signal(name="on")
        whole, spoilt = Signal(name="whole"), Signal(name="spoilt_toggle")
        waited = Signal(HEAD_START, name="waited")
        due = ~queue.p.first | waited[-1]
        there = queue.valid & due & enabled
        m.d.comb += queue.ready.eq((self.dac_strobe & due) | ~enabled)
        with m.If(self.dac_strobe | ~enabled):
            m.d.dac += [
                waited.eq(Mux(queue.valid & ~due & enabled, Cat(1, waited), 0)),
                out.eq(Mux(there, queue.p, 0)),
                on.eq(there),
                whole.eq(there & (whole | queue.p.first) & ~queue.p.last),
                spoilt.eq(spoilt ^ (whole & enabled & ~queue.valid)),
            ]

        # A toggle synchroniser. Packets are far apart, so it cannot toggle twice between two of the
        # core's clocks.
        _, seen = synchronise(m, spoilt, "sync", "spoilt")
        before = Signal(name="spoilt_before", reset_less=True)
        m.d.sync += before.eq(seen)
        m.d.comb += [
            self.dac_i.eq(out.sample.i),
            self.dac_q.eq(out.sample.q),
            self.chip.eq(out.chip),
            # A stopped clock must not be able to hold the amplifier on.
            self.amplifier.eq(on & self.enable),
            self.underrun.eq(seen != before),
            self.busy.eq(self.enable & (fifo.written != fifo.freed)),
        ]
