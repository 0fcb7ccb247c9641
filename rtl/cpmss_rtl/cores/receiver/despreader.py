"""The ring of samples, and one symbol's correlations from it."""

from typing import Any

import numpy as np
from amaranth import Cat, Mux, Signal, Value, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss import Waveform
from cpmss.fixed.receiver.spec import (
    CORRELATION_BITS,
    LIMITED_BITS,
    PHASOR_BITS,
    PHASORS,
    PULSE_FRACTION,
    PULSE_SHIFT,
    PULSES,
    TURN_BITS,
    ReceiverSpec,
)
from cpmss.waveform.codebook import shifts
from cpmss.waveform.sequences import m_sequence

from ..lib.arithmetic import (
    MULTIPLY_LATENCY,
    PRODUCT_LATENCY,
    iq,
    make_iq,
    multiply,
    pack_iq,
    product,
)
from ..lib.block import Block
from ..lib.memory import ram
from ..lib.pipeline import delay, delay_strobe, lookup, pack, register
from ..searcher.banked_ram import BankedRam

_PHASOR_BITS, _ROTATED_BITS, _WEIGHT_BITS, _PULSE_BITS = 6, 10, 5, 9


class Despreader(Block):
    """MSK is a train of pulses, and a pulse's sign is the parity of some bits of the codeword.

    So pulses that depend on the same bits are added into one bin, and each correlation is a sum of
    the bins under signs. That takes 4·2**SF clocks for the pulses, and K² for K codewords.

    write, sample: The ring's next sample.
    start: A strobe that begins a symbol. The rest stay as they are until `final`.
    time, phase, frequency: Its first sample, in quarters; the carrier there, and its step.
    last, codeword: The codewords are `codeword` plus 0 to `last`, which is one less than a power of
        two, and has no bit in common with `codeword`.
    valid, out, final: Each correlation in turn, and a strobe with the last.
    """

    write: In(1)
    sample: In(iq(LIMITED_BITS))
    start: In(1)
    phase: In(TURN_BITS)
    frequency: In(TURN_BITS)
    valid: Out(1)
    out: Out(iq(CORRELATION_BITS))
    final: Out(1)

    def __init__(self, spec: ReceiverSpec) -> None:
        index = In(spec.sf - 2)
        super().__init__(
            time=In(range(spec.ring_samples << PULSE_FRACTION)), last=index, codeword=index
        )
        m = self.m
        bins = ram(m, iq(_PULSE_BITS + spec.sf), 2 ** (spec.sf - 2), "bins")
        write, read = bins.write_port(), bins.read_port()
        old = register(m, read.data, "old")

        clearing, cleared, ends = self._counter(self.start, "cleared")
        reading, number = Signal(name="reading"), Signal(spec.sf + 2, name="number")
        m.d.sync += [
            reading.eq((clearing & ends) | (reading & ~number.all())),
            number.eq(number + reading),
        ]
        pulse, age = self._pulses(spec, reading, number)

        # A pulse spans two chips' samples, so the first chip's complete none.
        whole = number[:2].all() & number[2:].any()
        strobe = delay_strobe(m, whole, age, "pulse_valid")
        chip = Signal(spec.sf, name="chip")
        m.d.sync += chip.eq(Mux(clearing, 0, chip + strobe))
        shape = data.StructLayout({"bits": spec.sf - 2, "sign": 1})
        entry = register(m, lookup(m, pulse_signs(spec.sf), chip, "signs", shape), "entry")
        # Both stay for four clocks, of which the last is that of `strobe`.
        negative = register(m, entry.sign ^ (entry.bits & self.codeword).xor(), "negative")
        target = register(m, entry.bits & self.last, "target")
        # Pulse k is also turned by k quarters.
        turned = make_iq(
            m, Mux(chip[0], pulse.q, pulse.i), Mux(chip[0], pulse.i, pulse.q), _PULSE_BITS, "turned"
        )
        turned = register(m, turned, "term")
        minus = delay(m, Cat(negative ^ chip[1], negative ^ chip[:2].xor()), 2, "minus")
        new = Signal(old.shape(), name="new", reset_less=True)
        for at, part in enumerate("iq"):
            m.d.sync += new[part].eq(Mux(clearing, 0, _add(old[part], turned[part], minus[at])))
        m.d.comb += [
            write.addr.eq(register(m, Mux(clearing, cleared, delay(m, target, 2, "to")), "place")),
            write.data.eq(new),
            write.en.eq(delay_strobe(m, clearing | delay_strobe(m, strobe, 2, "added"), 1, "put")),
        ]
        filled = delay_strobe(m, number.all(), age + 3, "filled")
        summing, source = self._sum(spec, filled, old)
        m.d.comb += read.addr.eq(Mux(summing, source, target))

    def _counter(self, start: Value, name: str, step: Any = 1) -> tuple[Value, Value, Value]:
        """From 0 to `last`: whether it runs, its value, and whether that is the last."""
        m, running = self.m, Signal(name=f"{name}_running")
        value = Signal.like(self.last, name=name)
        ends = value == self.last
        m.d.sync += running.eq(start | (running & ~(step & ends)))
        with m.If(running & step):
            m.d.sync += value.eq((value + 1) & self.last)
        return running, value, ends

    def _pulses(self, spec: ReceiverSpec, reading: Value, number: Value) -> tuple[Any, int]:
        """The matched filter's output, and how long after a chip's last `number` it is whole."""
        m = self.m
        m.submodules.ring = ring = BankedRam(2 * LIMITED_BITS, spec.ring_samples)
        head = Signal(range(spec.ring_samples), name="head")
        address = Signal.like(head, name="address", reset_less=True)
        angle = Signal(TURN_BITS, name="angle", reset_less=True)
        m.d.sync += [
            head.eq(head + self.write),
            address.eq(Mux(reading, address + 1, self.time[PULSE_FRACTION:])),
            angle.eq(Mux(reading, angle + self.frequency, self.phase)),
        ]
        m.d.comb += [
            ring.write.eq(self.write),
            ring.write_address.eq(head),
            ring.write_data.eq(self.sample),
            ring.read_address.eq(address),
        ]
        table = [pack_iq(phasor, _PHASOR_BITS) for phasor in PHASORS]
        coarse = delay(m, angle[-PHASOR_BITS:], ring.latency - 1, "coarse")
        phasor = lookup(m, table, coarse, "phasor", iq(_PHASOR_BITS))
        rotated = multiply(m, iq(LIMITED_BITS)(ring.read_data), phasor, "rotated")
        age = ring.latency + MULTIPLY_LATENCY

        # Each sample is on the rising half of one pulse, and on the falling half of the one before.
        place = delay(m, number[:2], age - 1, "place_in_chip")
        pairs = PULSES.reshape(-1, 2, 4).swapaxes(1, 2).reshape(-1, 2)
        weights = lookup(
            m, [pack(pair, _WEIGHT_BITS) for pair in pairs], Cat(place, self.time[:PULSE_FRACTION]),
            "weights", data.ArrayLayout(_WEIGHT_BITS, 2),
        )  # fmt: skip
        opening = delay(m, place == 0, PRODUCT_LATENCY + 1, "opening")
        pulse = Signal(iq(_PULSE_BITS), name="pulse")
        for part in "iq":
            value = rotated[part][:_ROTATED_BITS].as_signed()
            up, down = (product(m, value, weights[n], f"half{n}_{part}") for n in range(2))
            rising, whole = (
                Signal(signed(_PULSE_BITS + PULSE_SHIFT), name=f"{name}_{part}", reset_less=True)
                for name in ("rising", "whole")
            )
            m.d.sync += [
                rising.eq(Mux(opening, 0, rising) + up),
                whole.eq(Mux(opening, rising, whole) + down),
            ]
            m.d.comb += pulse[part].eq(whole >> PULSE_SHIFT)
        return pulse, age + PRODUCT_LATENCY + 1

    def _sum(self, spec: ReceiverSpec, start: Value, bin: Any) -> tuple[Value, Value]:
        """Give each correlation from the bins, which come two clocks after their address."""
        m, turn = self.m, Signal(name="next_codeword")
        running, codeword, ends = self._counter(start, "summed", turn)
        source = Signal.like(self.last, name="source")
        m.d.comb += turn.eq(source == self.last)
        with m.If(running):
            m.d.sync += source.eq((source + 1) & self.last)
        first, minus = delay(m, Cat(source == 0, (source & codeword).xor()), 2, "sum_control")
        for part in "iq":
            total = Signal(bin[part].shape(), name=f"total_{part}", reset_less=True)
            m.d.sync += total.eq(_add(Mux(first, 0, total), bin[part], minus))
            m.d.comb += self.out[part].eq(total >> spec.correlation_shift)
        m.d.comb += [
            self.valid.eq(delay_strobe(m, running & turn, 3, "summed_one")),
            self.final.eq(delay_strobe(m, running & turn & ends, 3, "summed_all")),
        ]
        return running, source


def _add(a: Value, b: Value, minus: Value) -> Value:
    """a + b, or a - b, on one adder."""
    return (Cat(minus, a).as_signed() + Cat(minus, Mux(minus, ~b, b)).as_signed())[1:].as_signed()


def pulse_signs(sf: int) -> list[int]:
    """For each pulse, the bits of the codeword that flip it, below its sign in codeword 0.

    A pulse's sign is the parity of the chips before it, and chips are linear in the codeword.
    """
    starts = shifts(Waveform(sf, sf - 2, oversampling=1))
    chips = np.array([np.roll(m_sequence(sf), -start) for start in starts], int)
    signs = (np.cumsum(chips, axis=1) - chips) % 2
    flips = sum((signs[1 << bit] ^ signs[0]) << bit for bit in range(sf - 2))
    return list(flips | signs[0] << sf - 2)
