"""The first step of the Hadamard correlator: one chip-matched filter for every codeword."""

import numpy as np
from amaranth import Cat, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.fixed.formats import tables

from ..lib.arithmetic import iq, make_iq, signed_width, weighted_sums
from ..lib.block import Block
from ..lib.pipeline import count, delay, delay_strobe
from .interfaces import core_beats

#: How many clocks `chip` leads the filter's output, to cover the bins' ROM lookup.
CHIP_LEAD = 2


def _taps(core: Core) -> tuple[list[int], list[int]]:
    """The filter's taps, C and S. Codeword 0 opens with the chip -1, whose template is C - jS."""
    chip = tables(core.modes[0], core.format).templates[0][: core.waveform.oversampling]
    return chip.real.astype(int).tolist(), (-chip.imag).astype(int).tolist()


def filter_bound(core: Core) -> int:
    """The largest I or Q that the filter can give."""
    return int(np.abs(_taps(core)).sum()) * (core.format.input_peak + 1)


def filtered(core: Core) -> wiring.Signature:
    """The values y_k for k = 1 to N, with a `valid` and a `last` for each chip of a beat.

    y_k takes the slot of chip k, and y_N that of the next symbol's chip 0. `chip`, which comes
    CHIP_LEAD clocks early, and `restart` are as in `interfaces.beats`.
    """
    lanes = core.beat_chips
    y = data.ArrayLayout(iq(signed_width(filter_bound(core))), lanes)
    return wiring.Signature({
        "valid": Out(lanes), "y": Out(y), "last": Out(lanes), "restart": Out(1),
        "chip": Out(core.largest.sf),
    })  # fmt: skip


class ChipFilter(Block):
    """The matched filter y_k = Σ C·r_k + Σ S·r_(k-1). The rotation (-j)^k is left to the bins.

    A symbol of N chips gives N + 1 values, one too many for its N slots. The first and the last go
    to the same bin, so the first is held, rotated by -j to match the last, and added to it.

    sink: Beats of samples of the input width, with no back-pressure.
    source: y_1 to y_N at full width. The last comes `latency` clocks after the symbol's last beat,
        or one sooner if the symbol ends inside that beat.
    """

    def __init__(self, core: Core) -> None:
        super().__init__(sink=In(core_beats(core)), source=Out(filtered(core)))
        m, sink, source = self.m, self.sink, self.source
        width, oversampling = len(source.y[0].i), core.waveform.oversampling

        # With fewer lanes than samples in a chip, gather the chip first.
        samples, chip_beats = list(sink.samples), max(1, oversampling // core.lanes)
        _, chip_ends = count(m, chip_beats, sink.valid, "beat")
        for age in range(1, chip_beats):
            older = Signal(sink.samples.shape(), name=f"gathered{age}", reset_less=True)
            with m.If(sink.valid):
                m.d.sync += older.eq(Cat(samples[: core.lanes]))
            samples = [*older, *samples]

        rows = [
            [(sample[part], tap) for sample, tap in zip(samples[at:], taps, strict=False)]
            for at in range(0, len(samples), oversampling)
            for taps in _taps(core)
            for part in "iq"
        ]
        sums, depth = weighted_sums(m, rows, "sum")
        if not depth:
            sums, depth = [delay(m, value, 1, f"sum{at}") for at, value in enumerate(sums)], 1
        valid = delay_strobe(m, sink.valid & chip_ends, depth, "valid")
        first, last = delay(m, sink.first, depth, "first"), delay(m, sink.last, depth, "last")
        restart = delay(m, sink.restart, depth, "restart")

        # If a symbol ends with its beat, y_N comes in the next clock, with or without a beat.
        closing = delay_strobe(m, valid & last[-1], 1, "closing")
        opens, closes = Cat(first, last[:-1]), Cat(closing, last[:-1])
        opening = Signal(iq(width), reset_less=True)
        previous = Signal(iq(width), reset_less=True)
        s_i, s_q = previous.i, previous.q
        for lane in range(core.beat_chips):
            c_i, c_q = sums[4 * lane : 4 * lane + 2]
            i, q = Mux(closes[lane], opening.i, c_i) + s_i, Mux(closes[lane], opening.q, c_q) + s_q
            m.d.comb += source.y[lane].eq(make_iq(m, i, q, width, f"y{lane}"))
            s_i, s_q = sums[4 * lane + 2 : 4 * lane + 4]
        i, q = sums[:2]
        for lane in range(1, core.beat_chips):
            i, q = Mux(opens[lane], sums[4 * lane], i), Mux(opens[lane], sums[4 * lane + 1], q)
        with m.If(valid):
            m.d.sync += [previous.i.eq(s_i), previous.q.eq(s_q)]
            with m.If(opens.any()):
                m.d.sync += [opening.i.eq(q), opening.q.eq(-i)]

        valids = Cat(closing | (valid & ~first), valid.replicate(core.beat_chips - 1))
        m.d.sync += [
            source.valid.eq(valids),
            source.last.eq(valids & closes),
            source.restart.eq(Mux(closing, delay(m, restart, 1, "restarted"), restart)),
        ]
        m.d.comb += source.chip.eq(delay(m, sink.chip, depth + 1 - CHIP_LEAD, "chip"))
        self.latency = depth + 2
