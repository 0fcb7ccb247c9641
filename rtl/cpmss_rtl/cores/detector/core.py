"""The detector: framer, limiter, correlator, cancellers, decision and result queue."""

from __future__ import annotations

from typing import Any

from amaranth import Mux, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.words import FLAG_PILOT, FLAG_SHORT, GAIN, RESULT

from ..bus.axis import layout, packets
from ..bus.control import events_layout, settings_layout
from ..lib.block import Block
from ..lib.pilots import pilot_due
from ..lib.pipeline import register
from .bank import BankCorrelator
from .canceller import Canceller
from .decision import Decision
from .framer import Framer, sample_packets
from .gains import GainFeed, GainTracker
from .hadamard import HadamardCorrelator
from .limiter import Limiter
from .queue import ResultQueue

FLAGS = data.StructLayout({"last": 1, "short": 1, "pilot": 1})


class Detector(Block):
    """One result for each symbol; `latency` runs from its last beat taken to its result valid."""

    def __init__(self, core: Core) -> None:
        super().__init__(
            sink=In(sample_packets(core.lanes)),
            **({"gains": In(packets(layout(GAIN)))} if core.has_gain_port else {}),
            source=Out(packets(layout(RESULT))),
            settings=In(settings_layout("detector")),
            events=Out(events_layout("detector")),
        )
        m, settings = self.m, self.settings
        correlator_class = BankCorrelator if core.correlator == "bank" else HadamardCorrelator
        m.submodules.framer = framer = Framer(core.lanes, core.symbol_beats)
        m.submodules.limiter = limiter = Limiter(core)
        m.submodules.correlator = correlator = correlator_class(core)
        m.submodules.decision = decision = Decision(core)
        wiring.connect(m, wiring.flipped(self.sink), framer.sink)
        wiring.connect(m, framer.source, limiter.sink)
        wiring.connect(m, limiter.source, correlator.sink)
        m.d.comb += framer.chain.eq(settings.chain)
        pilot = pilot_due(
            m, settings.pilot_interval, framer.end, framer.end & framer.source.restart
        )
        self.latency = framer.latency + limiter.latency + correlator.latency

        burst, gain_ready = correlator.source, 1
        if core.has_gain_port:
            burst, gain_ready = self._add_gain_path(core, framer, pilot, burst, decision)
        wiring.connect(m, burst, decision.sink)
        self.latency += decision.latency + ResultQueue.latency

        kept = data.StructLayout({"winner": decision.winner.shape(), "label": len(decision.label)})
        m.submodules.queue = queue = ResultQueue(FLAGS, kept, self._places(core))
        m.d.comb += [
            framer.permit.eq(queue.room & gain_ready),
            queue.book.eq(framer.begin),
            queue.flags.valid.eq(framer.end),
            queue.flags.p.last.eq(framer.end_packet),
            queue.flags.p.short.eq(framer.short),
            queue.flags.p.pilot.eq(pilot),
            queue.result.valid.eq(decision.done),
            queue.result.p.winner.eq(decision.winner),
            queue.result.p.label.eq(decision.label),
        ]
        self._connect_output(queue.source)

        taking = self.sink.valid & self.sink.ready
        held_back = framer.padding | (framer.at_start & ~queue.room)
        m.d.comb += [
            self.events.busy.eq(framer.open | queue.busy),
            self.events.cycles.eq(self.events.busy | taking),
            self.events.symbols.eq(decision.done),
            self.events.input_stalls.eq(framer.open & ~taking & ~held_back),
            self.events.output_stalls.eq(self.source.valid & ~self.source.ready),
            self.events.clipped.eq(limiter.clipped),
            self.events.short_packets.eq(framer.end & framer.short),
        ]

    def _places(self, core: Core) -> int:
        """A power of two that covers the symbols under way within the latency so far."""
        under_way = 1 + -(-(self.latency + 1) // core.symbol_beats)
        return 1 << (under_way - 1).bit_length()

    def _add_gain_path(
        self, core: Core, framer: Framer, pilot: Value, burst: Any, decision: Decision
    ) -> tuple[Any, Value]:
        """Put the gain tracker and the cancellers behind `burst`; return their output."""
        m, settings = self.m, self.settings
        m.submodules.feed = feed = GainFeed()
        m.submodules.tracker = tracker = GainTracker(self._places(core))
        wiring.connect(m, wiring.flipped(self.gains), feed.sink)
        wiring.connect(m, burst, tracker.sink)
        m.d.comb += [
            feed.enable.eq(settings.gain_stream),
            feed.take.eq(framer.begin),
            feed.end_packet.eq(framer.end & framer.end_packet),
            tracker.push.eq(framer.end),
            tracker.supplied.pilot.eq(pilot),
            tracker.use_supplied.eq(settings.gain_stream),
        ]
        with m.If(framer.begin):
            m.d.sync += tracker.supplied.gain.eq(feed.gain)
        self.latency += tracker.latency

        largest = core.waveform.psk_bits
        held = Mux(settings.psk_bits > largest, largest, settings.psk_bits)
        psk_bits = register(m, held, "psk_bits", range(largest + 1))
        burst, context = tracker.source, tracker.context
        # Cancellers that this user does not need subtract nothing, so the latency is fixed.
        for user in range(1, core.link.users):
            m.submodules[f"canceller{user}"] = canceller = Canceller(core)
            wiring.connect(m, burst, canceller.sink)
            amplitude = Mux(settings.cancel >= user, settings[f"amplitude_{user}"], 0)
            m.d.comb += [
                canceller.context.eq(context),
                canceller.psk_bits.eq(psk_bits),
                canceller.amplitude.eq(amplitude),
            ]
            burst, context = canceller.source, canceller.out_context
            self.latency += canceller.latency
        m.d.comb += [decision.context.eq(context), decision.psk_bits.eq(psk_bits)]
        return burst, feed.available

    def _connect_output(self, queued: Any) -> None:
        source, word = self.source, self.source.p.data
        flags, winner = queued.p.flags, queued.p.result.winner
        self.m.d.comb += [
            source.valid.eq(queued.valid),
            queued.ready.eq(source.ready),
            source.p.last.eq(flags.last),
            word.index.eq(winner.index),
            word.psk.eq(queued.p.result.label),
            word.flags.eq(Mux(flags.short, FLAG_SHORT, 0) | Mux(flags.pilot, FLAG_PILOT, 0)),
            word.i.eq(winner.d.i),
            word.q.eq(winner.d.q),
            word.power.eq(winner.power),
            word.runner_up.eq(winner.runner_up),
        ]
