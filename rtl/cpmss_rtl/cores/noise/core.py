"""The noise core: for each lane a generator, two shapers and two mixers; and a buffer."""

from amaranth import Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.device.cores import descriptor
from cpmss.fixed.noise import SIGNAL_FRACTION

from ..bus.axis import axi_stream, layout
from ..bus.control import register_ports
from ..lib.block import Block
from ..lib.pipeline import delay, delay_strobe, register
from .buffer import CreditBuffer
from .generator import Shaper, Xoshiro
from .mixer import Mixer

#: More than the beats under way at the full rate, and what one LUT RAM holds anyway.
DEPTH = 16
PRIMING_MOVES = Xoshiro.latency + Shaper.latency


class Noise(Block):
    """The datapath of `core`'s noise core: one beat out for each beat in, one a clock.

    sink: AXI4-Stream of `lanes` samples a beat, with TKEEP; `ready` depends on no input. After a
        reset it is low for a few clocks, while the generators fill their pipelines.
    source: The same with noise, and with the same TLAST and TKEEP, `latency` clocks later.
    settings, events: From and to the registers. Settings are steady while `events.busy`.
    """

    latency = Mixer.latency + CreditBuffer.latency

    def __init__(self, core: Core) -> None:
        described = descriptor(core, "noise")
        port = described.streams[0]
        beats = axi_stream(data.ArrayLayout(layout(port.word), core.lanes), keep=port.bits // 8)
        super().__init__(sink=In(beats), source=Out(beats), **register_ports(described))
        m, sink, settings = self.m, self.sink, self.settings
        m.submodules.buffer = self.buffer = buffer = CreditBuffer(sink.p.shape(), DEPTH)
        wiring.connect(m, buffer.source, wiring.flipped(self.source))

        # The noise for the next beat waits at the end of its pipeline, so no sample waits for it.
        self.priming = Signal(PRIMING_MOVES, init=2**PRIMING_MOVES - 1)
        self.open, self.move = Signal(), Signal()
        taken = sink.valid & sink.ready
        m.d.sync += [
            self.priming.eq(self.priming >> 1),
            self.move.eq((taken & settings.enable) | self.priming[0] | settings.load),
        ]
        with m.If(taken):
            m.d.sync += self.open.eq(~sink.p.last)
        m.d.comb += [
            sink.ready.eq(buffer.room & ~self.priming[0]),
            buffer.reserve.eq(taken),
            buffer.sink.valid.eq(delay_strobe(m, taken, Mixer.latency, "valid")),
            buffer.sink.p.last.eq(delay(m, sink.p.last, Mixer.latency, "last")),
            buffer.sink.p.keep.eq(delay(m, sink.p.keep, Mixer.latency, "keep")),
            self.events.busy.eq(self.open | buffer.busy),
        ]

        self._signal_gain, self._noise_gain = (
            register(m, Mux(settings.enable, settings[name], bypass), name)
            for name, bypass in (("signal_gain", 2**SIGNAL_FRACTION), ("noise_gain", 0))
        )
        seed, load = settings.seed, register(m, settings.load, "load")
        for lane in reversed(range(core.lanes)):
            seed = self._add_lane(lane, core.sample_bits, seed, load)

    def _add_lane(self, lane: int, width: int, seed: Value, load: Value) -> Value:
        """Return the seed word that this lane passes down."""
        m = self.m
        m.submodules[f"generator{lane}"] = generator = Xoshiro(lane)
        m.d.comb += [generator.move.eq(self.move), generator.load.eq(load)]
        m.d.comb += generator.seed_in.eq(seed)
        for at, part in enumerate("iq"):
            m.submodules[f"shaper{lane}{part}"] = shaper = Shaper()
            m.submodules[f"mixer{lane}{part}"] = mixer = Mixer(width)
            m.d.comb += [
                shaper.move.eq(self.move),
                shaper.bits.eq(generator.word.word_select(at, len(shaper.bits))),
                mixer.draw.eq(shaper.draw),
                mixer.clean.eq(self.sink.p.data[lane][part]),
                mixer.signal_gain.eq(self._signal_gain),
                mixer.noise_gain.eq(self._noise_gain),
                self.buffer.sink.p.data[lane][part].eq(mixer.noisy),
            ]
        return generator.seed_out


Datapath = Noise
