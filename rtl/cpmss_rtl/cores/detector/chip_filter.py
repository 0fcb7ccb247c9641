"""The first step of the Hadamard correlator: one fixed filter that serves every codeword."""

import numpy as np
from amaranth import Cat, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.fixed.formats import tables

from ..lib.arithmetic import iq, make_iq, signed_width, weighted_sums
from ..lib.block import Block
from ..lib.pipeline import count, delay, delay_strobe
from .interfaces import core_beats


def _taps(core: Core) -> tuple[list[int], list[int]]:
    """C and S. Codeword 0 opens with the chip -1, whose template is C - jS."""
    chip = tables(core.waveform, core.format).templates[0][: core.waveform.oversampling]
    return chip.real.astype(int).tolist(), (-chip.imag).astype(int).tolist()


def filter_bound(core: Core) -> int:
    """The largest I or Q that the filter can give."""
    return int(np.abs(_taps(core)).sum()) * (core.format.input_peak + 1)


def filtered(core: Core) -> wiring.Signature:
    """N values a symbol, for k = 1 to N; `last` and `restart` are as in the beats."""
    y = iq(signed_width(filter_bound(core)))
    return wiring.Signature({"valid": Out(1), "y": Out(y), "last": Out(1), "restart": Out(1)})


class ChipFilter(Block):
    """y_k = Σ C·r_k + Σ S·r_(k-1) for `core`'s pulse; the rotation (-j)^k is left to the bins.

    A symbol of N chips gives N + 1 values, one too many for its N clocks. The first and the last
    go to the same bin, so the first waits and joins the last, rotated by -j to match it.

    sink: Beats of samples of the input width, with no back-pressure.
    source: y_1 to y_N in full; the last comes `latency` clocks after the symbol's last beat.
    """

    def __init__(self, core: Core) -> None:
        super().__init__(sink=In(core_beats(core)), source=Out(filtered(core)))
        m, sink, source = self.m, self.sink, self.source
        width = len(source.y.i)

        # With fewer lanes than samples in a chip, gather the chip first.
        samples = list(sink.samples)
        chip_beats = core.waveform.oversampling // core.lanes
        _, chip_ends = count(m, chip_beats, sink.valid, "beat")
        for age in range(1, chip_beats):
            older = Signal(sink.samples.shape(), name=f"gathered{age}", reset_less=True)
            with m.If(sink.valid):
                m.d.sync += older.eq(Cat(samples[: core.lanes]))
            samples = [*older, *samples]

        rows = [
            [(sample[part], tap) for sample, tap in zip(samples, taps, strict=True)]
            for taps in _taps(core)
            for part in "iq"
        ]
        (c_i, c_q, s_i, s_q), depth = weighted_sums(m, rows, "sum")
        valid = delay_strobe(m, sink.valid & chip_ends, depth, "valid")
        last = delay(m, sink.last, depth, "last")

        first = Signal(init=1)
        closing = delay_strobe(m, valid & last, 1, "closing")
        opening = Signal(iq(width), reset_less=True)
        previous = Signal(iq(width), reset_less=True)
        with m.If(valid):
            m.d.sync += [first.eq(last), previous.i.eq(s_i), previous.q.eq(s_q)]
            with m.If(first):
                m.d.sync += [opening.i.eq(c_q), opening.q.eq(-c_i)]

        i = Mux(closing, opening.i, c_i) + previous.i
        q = Mux(closing, opening.q, c_q) + previous.q
        m.d.sync += [source.valid.eq(closing | (valid & ~first)), source.last.eq(closing)]
        self.latency = depth + 2
        m.d.comb += [
            source.y.eq(make_iq(m, i, q, width, "y")),
            source.restart.eq(delay(m, sink.restart, self.latency, "restart")),
        ]
