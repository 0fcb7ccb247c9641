"""The receiver: the front end, the searcher, the engines, and the sequencer that drives them."""

from typing import Any

from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.device.cores import descriptor
from cpmss.fixed.receiver.core import COUNTERS
from cpmss.fixed.receiver.spec import LOOKBACK, SEARCH_SHIFT, ReceiverSpec
from cpmss.fixed.receiver.words import PACKET_WORD
from cpmss.fixed.words import SAMPLE

from ..bus.axis import axi_stream, layout
from ..bus.control import pin_ports, register_ports
from ..front_end.core import FrontEnd
from ..lib.block import Block
from ..lib.buffer import CreditBuffer
from ..lib.pipeline import register
from ..searcher.core import Searcher
from .despreader import Despreader
from .intake import Intake
from .limiter import Limiter
from .loader import Loader
from .notch import Notch
from .picker import Picker
from .program.machine import inputs, outputs
from .program.main import program
from .sequencer.processor import Sequencer
from .viterbi import Viterbi

#: The words of each queue, which is what one RAMB18 holds.
DEPTH = 512
#: 250 kchip/s at 100 MHz.
CHIP_CLOCKS = 400


class Receiver(Block):
    """The datapath of `core`'s packet receiver.

    sink, radio_*: Samples, as the front end takes them.
    source: Packets, and a closing word with each TLAST. How soon depends on what there is to
        decode. `latency` is how far the work can fall behind a radio that brings a chip every
        `CHIP_CLOCKS`, before the ring is full.
    settings, events: From and to the registers.
    """

    def __init__(self, core: Core) -> None:
        described, spec = descriptor(core, "receiver"), core.receiver
        assert spec is not None
        super().__init__(
            sink=In(axi_stream(layout(SAMPLE))),
            source=Out(axi_stream(layout(PACKET_WORD))),
            **register_ports(described),
            **pin_ports(described.pins),
        )
        m, events, lead = self.m, self.events, spec.ring_samples // spec.period - LOOKBACK
        m.submodules.front_end = front = FrontEnd()
        m.submodules.intake = intake = Intake(spec.period, lead)
        m.submodules.notch = notch = Notch()
        m.submodules.limiter = limiter = Limiter()
        m.submodules.despreader = despreader = Despreader(spec)
        m.submodules.picker = picker = Picker(spec)
        m.submodules.loader = loader = Loader(spec)
        m.submodules.viterbi = viterbi = Viterbi(spec)
        m.submodules.sequencer = sequencer = Sequencer(program(spec), inputs(spec), outputs(spec))
        m.submodules.queue = queue = CreditBuffer(self.source.p.shape(), DEPTH)
        front.attach(m, self)
        wiring.connect(m, front.source, intake.sink)
        wiring.connect(m, queue.source, wiring.flipped(self.source))
        self._search(spec, intake, limiter, sequencer)

        # A port of the sequencer that is named for an engine's port is joined to it.
        heard, said, written = sequencer.inputs, sequencer.outputs, sequencer.written
        engines = {"despreader": despreader, "picker": picker, "loader": loader, "viterbi": viterbi}
        for ports in (heard, said):
            for name, _ in ports.shape():
                engine, _, port = name.partition("_")
                if engine in engines:
                    own = getattr(engines[engine], port)
                    m.d.comb += heard[name].eq(own) if ports is heard else own.eq(said[name])

        putting = written.output_word
        m.d.comb += [
            notch.valid.eq(intake.start),
            notch.x.eq(intake.sample.as_value()),
            limiter.valid.eq(notch.out_valid),
            limiter.x.eq(notch.out),
            intake.limited.eq(limiter.out_valid),
            despreader.write.eq(register(m, intake.offer & intake.accept, "passed")),
            despreader.sample.eq(limiter.out),
            despreader.start.eq(written.despreader_time),
            picker.start.eq(written.despreader_time),
            picker.valid.eq(despreader.valid),
            picker.x.eq(despreader.out),
            picker.final.eq(despreader.final),
            # A single codeword is despread only to be measured.
            loader.write.eq(picker.write & despreader.last[0]),
            loader.address.eq(picker.address),
            loader.entry.eq(picker.entry),
            loader.start.eq(written.loader_row),
            viterbi.load_taps.eq(written.viterbi_taps),
            viterbi.write.eq(loader.valid),
            viterbi.symbol.eq(loader.symbol),
            viterbi.cost.eq(loader.cost),
            viterbi.begin.eq(written.loader_row),
            viterbi.start.eq(loader.final),
            heard.intake_pending.eq(intake.pending),
            heard.intake_closing.eq(intake.closing),
            intake.finished.eq(written.intake_finished),
            intake.closed.eq(written.intake_closed),
            heard.transfer_symbols.eq(self.settings.transfer_symbols),
            heard.output_room.eq(queue.room),
            queue.reserve.eq(putting),
            queue.sink.valid.eq(putting),
            queue.sink.p.data.eq(said.output_word),
            queue.sink.p.last.eq(said.output_last),
            events.busy.eq(front.busy | intake.busy | queue.busy),
            events.cycles.eq(said.working),
            events.output_stalls.eq(~queue.room),
            *(events[name].eq(written.count & said.count[at]) for at, name in enumerate(COUNTERS)),
        ]
        self.latency = lead * spec.chips * CHIP_CLOCKS

    def _search(self, spec: ReceiverSpec, intake: Intake, limiter: Limiter, sequencer: Any) -> None:
        """The searcher keeps up with the input, and its words wait for the sequencer."""
        m, heard = self.m, sequencer.inputs
        m.submodules.searcher = searcher = Searcher(Core(searcher=spec.searcher))
        names = ("time", "frequency", "strength")
        shape = data.StructLayout({name: inputs(spec)[f"candidate_{name}"] for name in names})
        m.submodules.candidates = queue = CreditBuffer(shape, DEPTH)
        found, waiting = searcher.source, register(m, queue.source.p, "candidate")
        for name in ("threshold", "first_bin", "last_bin"):
            m.d.comb += searcher.settings[name].eq(self.settings[name])
        for name in names:
            m.d.comb += queue.sink.p[name].eq(found.p.data[name])
            m.d.comb += heard[f"candidate_{name}"].eq(waiting[name])
        m.d.comb += [
            *(searcher.sink.p.data[p].eq(limiter.out[p].shift_left(SEARCH_SHIFT)) for p in "iq"),
            searcher.sink.valid.eq(intake.offer),
            intake.accept.eq(searcher.sink.ready),
            found.ready.eq(queue.room),
            queue.reserve.eq(found.valid & queue.room),
            queue.sink.valid.eq(found.valid & queue.room),
            heard.candidate_valid.eq(queue.source.valid),
            queue.source.ready.eq(sequencer.written.candidate_taken),
        ]


Datapath = Receiver
