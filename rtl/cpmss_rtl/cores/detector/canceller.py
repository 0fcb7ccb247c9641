"""Successive cancellation, on the K correlations rather than on the samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.arrays import Complexes
from cpmss.fixed import (
    AMPLITUDE_FRACTION,
    CORRELATION_BITS,
    GRAM_FRACTION,
    PHASOR_FRACTION,
    psk_table,
    tables,
)

from ..lib.arithmetic import (
    MULTIPLY_LATENCY,
    iq,
    make_iq,
    multiply,
    pack_iq,
    rotate,
    saturate,
    signed_width,
    weighted_sums,
)
from ..lib.block import Block
from ..lib.pipeline import delay, delay_strobe, lookup, recall, register
from .decision import Decision
from .interfaces import BURST, CONTEXT, BurstCursor

#: A gain in a corner of its range is √2 times full scale, and any turn may lay it on an axis.
_SENT_BITS = CORRELATION_BITS + 1


class Canceller(Block):
    """Decides the strongest user left in a burst, and takes its share out of every correlation.

    With `amplitude` 0, and for pilots, the burst passes unchanged. `latency` is from `start` to
    `start`.
    """

    def __init__(self, core: Core) -> None:
        waveform, lifetime = core.waveform, core.symbol_beats
        super().__init__(
            sink=In(BURST),
            context=In(CONTEXT),
            psk_bits=In(range(waveform.psk_bits + 1)),
            amplitude=In(AMPLITUDE_FRACTION),
            source=Out(BURST),
            out_context=Out(CONTEXT),
        )
        m = self.m
        m.submodules.decision = decision = Decision(core)
        wiring.connect(m, wiring.flipped(self.sink), decision.sink)
        m.d.comb += [decision.context.eq(self.context), decision.psk_bits.eq(self.psk_bits)]

        # What this user added to its own correlation: gain · √P · PSK point.
        gain = register(m, self.context.gain, "gain")
        amplitude = register(m, Mux(self.context.pilot, 0, self.amplitude), "scale")
        i, q = ((gain[part] * amplitude).shift_right(AMPLITUDE_FRACTION) for part in "iq")
        faded = make_iq(m, i, q, CORRELATION_BITS, "faded")
        faded = recall(m, faded, decision.latency - 2, lifetime, "faded")
        i, q, turning = faded.i, faded.q, 0
        if waveform.psk_bits:
            # The constellations stand one after another, that of order M from entry M.
            orders = [psk_table(bits) for bits in range(waveform.psk_bits + 1)]
            choice = register(m, 1 << self.psk_bits, "order") | decision.label
            i, q, turning = rotate(m, faded, np.concatenate([orders[0], *orders]), choice, "turned")
            i, q = i.shift_right(PHASOR_FRACTION), q.shift_right(PHASOR_FRACTION)

        decided = delay_strobe(m, decision.done, turning, "decided")
        index = delay(m, decision.winner.index, turning, "index")
        sent = Signal(iq(_SENT_BITS), reset_less=True)
        row = Signal.like(index, reset_less=True)
        with m.If(decided):
            m.d.sync += [sent.i.eq(i), sent.q.eq(q), row.eq(index)]

        cursor = BurstCursor(m, decided, waveform.codewords, "at")
        gram = tables(waveform, core.format).gram
        signs = _sign_pattern(gram)
        if signs is None:
            leak, leaking = _leak_by_table(m, gram, sent, row, cursor.index)
        else:
            leak, leaking = _leak_by_sign(m, abs(gram[0, 1]), signs, sent, row, cursor.index)

        waited = decision.latency + turning + 1 + leaking
        d = delay(m, self.sink.d, waited, "d")
        rest = [register(m, d[part] - leak[part], f"rest_{part}") for part in "iq"]
        i, q = (saturate(part, CORRELATION_BITS) for part in rest)
        self.latency = waited + 2
        leaving = delay_strobe(m, decided, leaking + 2, "leaving")
        context = recall(m, self.context, self.latency - 1, lifetime, "context")
        m.d.comb += self.source.d.eq(make_iq(m, i, q, CORRELATION_BITS, "limited"))
        m.d.sync += self.source.start.eq(leaving)
        with m.If(leaving):
            m.d.sync += self.out_context.eq(context)


def _sign_pattern(gram: Complexes) -> Any:
    """The bits t for which entry (u, v) is -c · (-1)^(t_u + t_v) off the diagonal, if any.

    For h = 1/2 and L = 1 they exist, with c = 1/N, since the codewords' running products are
    again shifts of the m-sequence, up to a sign.
    """
    t = gram[0].real > 0
    t[0] = False
    expected = np.where(t[:, None] ^ t, 1, -1) * abs(gram[0, 1])
    np.fill_diagonal(expected, 2**GRAM_FRACTION)
    return t if np.array_equal(gram, expected) else None


def _leak_by_sign(
    m: Module, size: float, signs: Any, sent: Any, row: Value, column: Value
) -> tuple[Any, int]:
    """sent · gram[row, column] and its latency, where that has only three values."""
    rows = [[(sent[part], sign * int(size))] for part in "iq" for sign in (1, -1)]
    sums, depth = weighted_sums(m, rows, "leak")
    steps = max(depth, 1)
    sums = [delay(m, value, steps - depth, f"leak{at}") for at, value in enumerate(sums)]
    differ = lookup(m, signs, row, "row_sign", 1) ^ lookup(m, signs, column, "column_sign", 1)
    positive = delay(m, differ, steps - 1, "positive")
    own = delay(m, row == column, steps, "own")
    whole = delay(m, sent, steps, "sent")
    i, q = (
        Mux(own, whole[part], Mux(positive, plus, minus).shift_right(GRAM_FRACTION))
        for part, plus, minus in (("i", *sums[:2]), ("q", *sums[2:]))
    )
    return make_iq(m, i, q, _SENT_BITS, "leak"), steps + 1


def _leak_by_table(
    m: Module, gram: Complexes, sent: Any, row: Value, column: Value
) -> tuple[Any, int]:
    """sent · gram[row, column] and its latency, for any Gram matrix."""
    width = signed_width(2**GRAM_FRACTION)
    entries = [pack_iq(entry, width) for entry in gram.ravel()]
    entry = lookup(m, entries, Cat(column, row), "gram", iq(width))
    product = multiply(m, register(m, sent, "sent_1"), entry, "product")
    i, q = (product[part].shift_right(GRAM_FRACTION) for part in "iq")
    return make_iq(m, i, q, _SENT_BITS, "leak"), MULTIPLY_LATENCY + 2
