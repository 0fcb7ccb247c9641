"""The CPM modulator: an LFSR for the chips, a phase accumulator, and a ROM for the samples."""

from typing import Any

import numpy as np
from amaranth import Cat, Const, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.device.cores import descriptor
from cpmss.device.cores.modulator import phase_steps
from cpmss.fixed.formats import round_table
from cpmss.fixed.words import SYMBOL
from cpmss.waveform.codebook import codeword_bits, feedback_mask
from cpmss.waveform.cpm import cpm

from ..bus.axis import axi_stream, layout, sample_stream
from ..bus.control import register_ports
from ..lib.arithmetic import iq, pack_iq
from ..lib.block import Block
from ..lib.chip_counter import ChipCounter
from ..lib.modes import above, by_sf, chips, current_mode, last_index
from ..lib.pilots import pilot_due
from ..lib.pipeline import lookup, pack


class Modulator(Block):
    """The datapath of `core`'s modulator. With `fixed` settings, unused pilot logic is left out.

    sink: AXI4-Stream of SYMBOL words; `ready` comes from a register.
    source: AXI4-Stream of `lanes` samples a beat, from `latency` clocks after a symbol is taken,
        with no gap between symbols. Back-pressure stalls the whole pipeline. Where a beat holds
        several chips, a transfer's last may be partly filled, as TKEEP then shows.
    settings, events: From and to the registers. Settings are steady while `events.busy`.
    """

    sink: In(axi_stream(layout(SYMBOL)))
    latency = 5

    def __init__(self, core: Core, fixed: bool = False) -> None:
        super().__init__(
            source=Out(sample_stream(core, keep=core.beat_chips > 1)),
            **register_ports(descriptor(core, "modulator")),
        )
        m, sink, source, waveform = self.m, self.sink, self.source, core.largest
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

        # Stage 2: a beat's chips. A symbol that ends inside a beat waits for the next to fill it.
        self.running = Signal()
        self.last = Signal(init=1)
        self.load = load = Signal()
        sending, mode = Signal(), current_mode(m, core, self.settings)
        self.counter = counter = ChipCounter(m, core, mode, sending, rewind=self.last)
        joins = counter.straddles & ~self.last
        filled = self.running & (self.full | ~joins)
        m.d.comb += [
            sending.eq(moving & filled),
            load.eq(moving & self.full & (counter.symbol_ends | ~self.running)),
        ]

        self.pilot = pilot = Signal()
        ends_transfer = Signal()
        restart = ends_transfer & ~self.settings.chain
        m.d.comb += ends_transfer.eq(self.waiting_last & ~pilot)
        if waveform.pilot_interval or not fixed:
            m.d.comb += pilot.eq(pilot_due(m, self.settings.pilot_interval, load, load & restart))

        seed = self._seed(Mux(pilot, 0, waiting_index & last_index(core, mode)))
        next_psk = Mux(pilot, 0, self._psk_phase(waiting_label))
        lfsr = Signal(waveform.sf, reset_less=True)
        psk = Signal(range(self._steps), reset_less=True)
        from_rest = Signal()
        next_from_rest = Signal(init=1)
        bits, shifted = self._shift(lfsr, seed, mode)
        with m.If(sending):
            m.d.sync += [from_rest.eq(0), self.running.eq(~counter.symbol_ends)]
            with m.If(counter.chip_ends):
                m.d.sync += lfsr.eq(shifted)
        with m.If(load):
            m.d.sync += [
                self.full.eq(pilot),
                self.running.eq(1),
                self.last.eq(ends_transfer),
                psk.eq(next_psk),
                next_from_rest.eq(restart | (waveform.phase == "restart")),
            ]
            with m.If(~joins):
                m.d.sync += [lfsr.eq(seed), from_rest.eq(next_from_rest)]

        # Stage 3: the CPM state, which is the last L chips and the phase that older ones have left.
        lanes = range(core.beat_chips)
        kept = Cat(~(counter.behind(lane) & self.last) for lane in lanes)
        rests = Cat(from_rest, *(end & next_from_rest for end in counter.ends[:-1]))
        states = self._track_phase(sending & (counter.beat == 0), kept, rests, bits)

        # Stages 4 and 5: each chip's address in the table, and its entry.
        beat, size = self._stage(counter.beat, "beat"), core.lanes // core.beat_chips
        table = self._table(len(beat), len(states[0][0]), size)
        entry = data.ArrayLayout(iq(core.format.output_bits), size)
        for lane, (history, phase) in enumerate(states):
            if waveform.psk_bits:
                own = Mux(counter.behind(lane), next_psk, psk)[: len(psk)]
                phase = self._wrap(phase + self._stage(own, f"psk{lane}"))
            address = self._stage(Cat(beat, history, phase), f"address{lane}")
            samples = lookup(m, table, address, f"samples{lane}", entry, moving)
            for at, sample in enumerate(samples, lane * size):
                m.d.comb += [source.p.data[at].i.eq(sample.i), source.p.data[at].q.eq(sample.q)]

        self.valids = Signal(3)
        self.lasts = Signal(3)
        with m.If(moving):
            m.d.sync += [
                self.valids.eq(Cat(filled, self.valids)),
                self.lasts.eq(Cat(self.last & counter.symbol_ends, self.lasts)),
            ]
        if core.beat_chips > 1:
            self.kept = [kept]
            for stage in range(len(self.valids)):
                self.kept.append(self._stage(self.kept[-1], f"kept{stage}"))
            chip_bytes = size * core.sample_bits // 4
            m.d.comb += source.p.keep.eq(Cat(bit.replicate(chip_bytes) for bit in self.kept[-1]))
        m.d.comb += [
            source.valid.eq(self.valids[-1]),
            source.p.last.eq(self.lasts[-1]),
            self.events.busy.eq(~self.last | self.full | self.running | self.valids.any()),
            self.events.cycles.eq(self.events.busy | sink.valid),
            self.events.symbols.eq(sending & counter.symbol_ends),
            self.events.input_stalls.eq(~self.last & ~filled),
            self.events.output_stalls.eq(~moving),
        ]

    def _shift(self, state: Value, seed: Value, mode: Any) -> tuple[list[Value], Value]:
        """A beat's chips, and the LFSR's state after them. Its length is the present SF."""
        core, bits = self._core, []
        taps, top = by_sf(self.m, core, mode, feedback_mask, "taps"), above(chips(core, mode))[1:]
        for lane in range(core.beat_chips):
            state = Mux(self.counter.ends[lane - 1], seed, state) if lane else state
            bits.append(state[0])
            shifted = Signal(len(top), name=f"shifted{lane}")
            self.m.d.comb += shifted.eq(state[1:] | Mux((state & taps).xor(), top, 0))
            state = shifted
        return bits, state

    def _stage(self, value: Value, name: str) -> Value:
        later = Signal(value.shape(), name=f"{name}_staged", reset_less=True)
        with self.m.If(self._moving):
            self.m.d.sync += later.eq(value)
        return later

    def _seed(self, index: Value) -> Value:
        """The LFSR's seed for a codeword, which is its first SF bits."""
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
        """A phase of less than two cycles, modulo one cycle."""
        width = (self._steps - 1).bit_length()
        if self._steps != 2**width:
            phase = Mux(phase >= self._steps, phase - self._steps, phase)
        return phase[:width]

    def _track_phase(
        self, step: Value, kept: Value, from_rest: Value, bits: list[Value]
    ) -> list[tuple[Value, Value]]:
        """For each chip of the beat before, the chip history and the accumulated phase."""
        m, waveform = self.m, self._core.waveform
        memory = waveform.memory
        up = int(waveform.mod_index / 2 * self._steps) % self._steps
        # The newest chip is the lowest bit. A transfer opens with fewer than L chips in the
        # history, so for L > 1 a marker bit of 1 stands above the oldest.
        layout = data.StructLayout(
            {"history": memory + (memory > 1), "settled": range(self._steps)}
        )
        states = [Signal(layout, name=f"state{lane}", reset_less=True) for lane in range(len(bits))]
        before = states[-1]
        for lane, (state, bit) in enumerate(zip(states, bits, strict=True)):
            after, marker = Signal(layout, name=f"next_state{lane}"), before.history[memory:]
            rotation = Mux(before.history[memory - 1], -up % self._steps, up)
            # The unused chips of a last beat leave the state as it is, for a chained transfer.
            m.d.comb += after.eq(before)
            with m.If(kept[lane] & from_rest[lane]):
                m.d.comb += [after.history.eq(Cat(bit, 1)), after.settled.eq(0)]
            with m.Elif(kept[lane]):
                m.d.comb += after.history.eq(Cat(bit, before.history) | marker.shift_left(memory))
                with m.If(marker.all()):
                    m.d.comb += after.settled.eq(self._wrap(before.settled + rotation))
            with m.If(step):
                m.d.sync += state.eq(after)
            before = after
        return [(state.history, state.settled) for state in states]

    def _table(self, beat_bits: int, history_bits: int, size: int) -> list[int]:
        """`size` samples of a chip, for each phase, history and beat."""
        core, waveform = self._core, self._core.waveform
        shapes = np.zeros((2**history_bits, 2**beat_bits * size), dtype=complex)
        for history in range(2, 2 ** (waveform.memory + 1)):
            signs = [1 - 2 * int(bit) for bit in f"{history:b}"[1:]]
            newest = cpm(waveform, signs)[-waveform.oversampling :]
            shapes[history % len(shapes), : waveform.oversampling] = newest
        phases = np.exp(2j * np.pi * np.arange(self._steps) / self._steps)
        samples = round_table(phases[:, None, None] * shapes, core.format.output_peak)
        return [pack_iq(beat, core.format.output_bits) for beat in samples.reshape(-1, size)]


Datapath = Modulator
