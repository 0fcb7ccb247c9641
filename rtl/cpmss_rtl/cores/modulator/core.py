"""The modulator: a shift register for the chips, and one table for the samples."""

import numpy as np
from amaranth import Cat, Const, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.device.cores import descriptor
from cpmss.device.cores.modulator import phase_steps
from cpmss.device.words import SAMPLE, SYMBOL
from cpmss.fixed.formats import round_table
from cpmss.waveform.codebook import codeword_bits, feedback_mask
from cpmss.waveform.cpm import cpm

from ..bus.axis import axi_stream, layout
from ..bus.control import register_ports
from ..lib.arithmetic import iq, pack_iq
from ..lib.block import Block
from ..lib.pilots import pilot_due
from ..lib.pipeline import count, lookup, pack


class Modulator(Block):
    """The datapath of `core`'s modulator. If its settings are `fixed`, pilots cost only if used.

    sink: AXI4-Stream of SYMBOL words; `ready` comes from a register.
    source: AXI4-Stream of `lanes` SAMPLE words a beat, from `latency` clocks after a symbol is
        taken, with no idle clock between symbols. The whole pipeline waits while it is refused.
    settings, events: From and to the registers. Settings are steady while `events.busy`.
    """

    sink: In(axi_stream(layout(SYMBOL)))
    latency = 5

    def __init__(self, core: Core, fixed: bool = False) -> None:
        super().__init__(
            source=Out(axi_stream(data.ArrayLayout(layout(SAMPLE), core.lanes))),
            **register_ports(descriptor(core, "modulator")),
        )
        m, sink, source, waveform = self.m, self.sink, self.source, core.waveform
        self._core, self._steps = core, phase_steps(waveform)
        self._moving = moving = Signal(name="moving")
        m.d.comb += moving.eq(source.ready | ~source.valid)

        # Stage 1: the next symbol waits here.
        self.full = Signal()
        self.waiting_last = Signal()
        waiting_index = Signal(waveform.index_bits, reset_less=True)
        waiting_label = Signal(waveform.psk_bits, reset_less=True)
        m.d.comb += sink.ready.eq(~self.full)
        with m.If(~self.full):
            m.d.sync += [
                self.full.eq(sink.valid),
                self.waiting_last.eq(sink.p.last),
                waiting_index.eq(sink.p.data.index),
                waiting_label.eq(sink.p.data.psk),
            ]

        # Stage 2: the chips of one symbol.
        self.running = Signal()
        self.last = Signal(init=1)
        self.load = load = Signal()
        sending = moving & self.running
        self.beat, chip_ends = count(m, waveform.oversampling // core.lanes, sending, "beat")
        self.chip, last_chip = count(m, waveform.chips, sending & chip_ends, "chip")
        self.chip_ends, self.last_chip = chip_ends, last_chip
        symbol_ends = chip_ends & last_chip
        m.d.comb += load.eq(moving & self.full & (symbol_ends | ~self.running))

        self.pilot = pilot = Signal()
        ends_transfer = Signal()
        restart = ends_transfer & ~self.settings.chain
        m.d.comb += ends_transfer.eq(self.waiting_last & ~pilot)
        if waveform.pilot_interval or not fixed:
            m.d.comb += pilot.eq(pilot_due(m, self.settings.pilot_interval, load, load & restart))

        lfsr = Signal(waveform.sf, reset_less=True)
        psk = Signal(range(self._steps), reset_less=True)
        from_rest = Signal()
        next_from_rest = Signal(init=1)
        with m.If(sending):
            m.d.sync += [from_rest.eq(0), self.running.eq(~symbol_ends)]
            with m.If(chip_ends):
                m.d.sync += lfsr.eq(Cat(lfsr[1:], (lfsr & feedback_mask(waveform)).xor()))
        with m.If(load):
            m.d.sync += [
                self.full.eq(pilot),
                self.running.eq(1),
                self.last.eq(ends_transfer),
                lfsr.eq(self._seed(Mux(pilot, 0, waiting_index))),
                psk.eq(Mux(pilot, 0, self._psk_phase(waiting_label))),
                from_rest.eq(next_from_rest),
                next_from_rest.eq(restart | (waveform.phase == "restart")),
            ]

        # Stage 3: the chips whose pulses are under way, and the phase that older ones have left.
        history, settled = self._track_phase(sending & (self.beat == 0), from_rest, lfsr[0])

        # Stages 4 and 5: the table's address, and its entry.
        beat, psk_later = self._stage(self.beat, "beat"), self._stage(psk, "psk")
        phase = self._wrap(settled + psk_later) if waveform.psk_bits else settled
        address = self._stage(Cat(beat, history, phase), "address")
        entry = data.ArrayLayout(iq(core.format.output_bits), core.lanes)
        samples = lookup(m, self._table(len(beat), len(history)), address, "samples", entry, moving)
        for out, sample in zip(source.p.data, samples, strict=True):
            m.d.comb += [out.i.eq(sample.i), out.q.eq(sample.q)]

        self.valids = Signal(3)
        self.lasts = Signal(3)
        with m.If(moving):
            m.d.sync += [
                self.valids.eq(Cat(self.running, self.valids)),
                self.lasts.eq(Cat(self.last & symbol_ends, self.lasts)),
            ]
        m.d.comb += [
            source.valid.eq(self.valids[-1]),
            source.p.last.eq(self.lasts[-1]),
            self.events.busy.eq(~self.last | self.full | self.running | self.valids.any()),
            self.events.cycles.eq(self.events.busy | sink.valid),
            self.events.symbols.eq(sending & symbol_ends),
            self.events.input_stalls.eq(~self.last & ~self.running),
            self.events.output_stalls.eq(~moving),
        ]

    def _stage(self, value: Value, name: str) -> Value:
        later = Signal(value.shape(), name=f"{name}_staged", reset_less=True)
        with self.m.If(self._moving):
            self.m.d.sync += later.eq(value)
        return later

    def _seed(self, index: Value) -> Value:
        """A codeword's first SF bits."""
        waveform = self._core.waveform
        if waveform.selection == "seeded":
            return Cat(Const(0b01, 2), index)
        seeds = [pack(bits, 1) for bits in codeword_bits(waveform)[:, : waveform.sf]]
        table = Const(pack(seeds, waveform.sf), waveform.sf * len(seeds))
        return table.word_select(index, waveform.sf)

    def _psk_phase(self, label: Value) -> Value:
        """The label's angle in phase steps. Bits beyond the PSK order are ignored."""
        largest, phase = self._core.waveform.psk_bits, Const(0)
        for bits in range(1, largest + 1):
            point = Cat(label[bit:bits].xor() for bit in range(bits))
            phase = Mux(self.settings.psk_bits >= bits, point * (self._steps >> bits), phase)
        return phase

    def _wrap(self, phase: Value) -> Value:
        """A phase below two full turns, modulo one."""
        width = (self._steps - 1).bit_length()
        if self._steps != 2**width:
            phase = Mux(phase >= self._steps, phase - self._steps, phase)
        return phase[:width]

    def _track_phase(self, step: Value, from_rest: Value, bit: Value) -> tuple[Value, Value]:
        m, waveform = self.m, self._core.waveform
        memory = waveform.memory
        up = int(waveform.mod_index / 2 * self._steps) % self._steps
        # The newest bit is lowest. A transfer opens with fewer than L chips under way, so for L > 1
        # a 1 stands above the oldest.
        history = Signal(memory + (memory > 1), reset_less=True)
        settled = Signal(range(self._steps), reset_less=True)
        marker = history[memory:]
        with m.If(step & from_rest):
            m.d.sync += [history.eq(Cat(bit, 1)), settled.eq(0)]
        with m.Elif(step):
            rotation = Mux(history[memory - 1], -up % self._steps, up)
            m.d.sync += [
                history.eq(Cat(bit, history) | marker.shift_left(memory)),
                settled.eq(Mux(marker.all(), self._wrap(settled + rotation), settled)),
            ]
        return history, settled

    def _table(self, beat_bits: int, history_bits: int) -> list[int]:
        """A beat of samples for each phase, history and beat."""
        core, waveform = self._core, self._core.waveform
        shapes = np.zeros((2**history_bits, 2**beat_bits * core.lanes), dtype=complex)
        for history in range(2, 2 ** (waveform.memory + 1)):
            chips = [1 - 2 * int(bit) for bit in f"{history:b}"[1:]]
            newest = cpm(waveform, chips)[-waveform.oversampling :]
            shapes[history % len(shapes), : waveform.oversampling] = newest
        phases = np.exp(2j * np.pi * np.arange(self._steps) / self._steps)
        samples = round_table(phases[:, None, None] * shapes, core.format.output_peak)
        return [pack_iq(beat, core.format.output_bits) for beat in samples.reshape(-1, core.lanes)]


Datapath = Modulator
