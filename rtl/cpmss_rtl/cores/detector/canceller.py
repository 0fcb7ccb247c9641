"""Successive cancellation, on the K correlations rather than on the samples."""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.arrays import Complexes
from cpmss.fixed import formats as fixed

from ..lib import arithmetic
from ..lib.arithmetic import iq, make_iq, multiply, pack_iq, rotate, saturate, weighted_sums
from ..lib.block import Block
from ..lib.pipeline import delay, delay_strobe, lookup, recall, register
from .decision import Decision
from .interfaces import CONTEXT, CORRELATIONS, CodewordCursor

#: A gain in a corner of its range is √2 times full scale, and a rotation may lay it on an axis.
_SENT_BITS = fixed.CORRELATION_BITS + 1


class Canceller(Block):
    """Decides the strongest user left, and takes its share out of each of `core`'s correlations.

    sink, source: Correlations in and out, saturated; `latency` runs from `start` to `start`.
    context, out_context: The gain and the pilot flag, from each side's `start` to its next.
    psk_bits: The PSK order, as bits; steady while symbols are under way.
    amplitude: The user's √P, an unsigned fraction. With 0, and for pilots, nothing is taken out.
    """

    sink: In(CORRELATIONS)
    context: In(CONTEXT)
    amplitude: In(fixed.AMPLITUDE_FRACTION)
    source: Out(CORRELATIONS)
    out_context: Out(CONTEXT)

    def __init__(self, core: Core) -> None:
        waveform, lifetime = core.waveform, core.symbol_beats
        super().__init__(psk_bits=In(range(waveform.psk_bits + 1)))
        m = self.m
        m.submodules.decision = decision = Decision(core)
        wiring.connect(m, wiring.flipped(self.sink), decision.sink)
        m.d.comb += [decision.context.eq(self.context), decision.psk_bits.eq(self.psk_bits)]

        # What this user added to its own correlation: gain · √P · PSK point.
        gain = register(m, self.context.gain, "gain")
        amplitude = register(m, Mux(self.context.pilot, 0, self.amplitude), "scale")
        i, q = ((gain[part] * amplitude).shift_right(fixed.AMPLITUDE_FRACTION) for part in "iq")
        faded = make_iq(m, i, q, fixed.CORRELATION_BITS, "faded")
        faded = recall(m, faded, decision.latency - 2, lifetime, "faded")
        i, q, rotating = faded.i, faded.q, 0
        if waveform.psk_bits:
            # The constellations stand one after another, that of order M from entry M.
            orders = [fixed.psk_table(bits) for bits in range(waveform.psk_bits + 1)]
            choice = register(m, 1 << self.psk_bits, "order") | decision.label
            i, q, rotating = rotate(
                m, faded, np.concatenate([orders[0], *orders]), choice, "rotated"
            )
            i, q = i.shift_right(fixed.PHASOR_FRACTION), q.shift_right(fixed.PHASOR_FRACTION)

        decided = delay_strobe(m, decision.done, rotating, "decided")
        index = delay(m, decision.winner.index, rotating, "index")
        sent = Signal(iq(_SENT_BITS), reset_less=True)
        row = Signal.like(index, reset_less=True)
        with m.If(decided):
            m.d.sync += [sent.i.eq(i), sent.q.eq(q), row.eq(index)]

        cursor = CodewordCursor(m, decided, waveform.codewords, "at")
        gram = fixed.tables(waveform, core.format).gram
        signs = _sign_pattern(gram)
        if signs is None:
            xcorr, xcorr_latency = _cross_correlation_by_table(m, gram, sent, row, cursor.index)
        else:
            xcorr, xcorr_latency = _cross_correlation_by_sign(
                m, abs(gram[0, 1]), signs, sent, row, cursor.index
            )

        waited = decision.latency + rotating + 1 + xcorr_latency
        d = delay(m, self.sink.d, waited, "d")
        rest = [register(m, d[part] - xcorr[part], f"rest_{part}") for part in "iq"]
        i, q = (saturate(part, fixed.CORRELATION_BITS) for part in rest)
        self.latency = waited + 2
        leaving = delay_strobe(m, decided, xcorr_latency + 2, "leaving")
        context = recall(m, self.context, self.latency - 1, lifetime, "context")
        m.d.comb += self.source.d.eq(make_iq(m, i, q, fixed.CORRELATION_BITS, "limited"))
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
    np.fill_diagonal(expected, 2**fixed.GRAM_FRACTION)
    return t if np.array_equal(gram, expected) else None


def _cross_correlation_by_sign(
    m: Module, size: float, signs: Any, sent: Any, row: Value, column: Value
) -> tuple[Any, int]:
    """sent · gram[row, column] and its latency, where that has only three values."""
    rows = [[(sent[part], sign * int(size))] for part in "iq" for sign in (1, -1)]
    sums, depth = weighted_sums(m, rows, "xcorr")
    steps = max(depth, 1)
    sums = [delay(m, value, steps - depth, f"xcorr{at}") for at, value in enumerate(sums)]
    differ = lookup(m, signs, row, "row_sign", 1) ^ lookup(m, signs, column, "column_sign", 1)
    positive = delay(m, differ, steps - 1, "positive")
    own = delay(m, row == column, steps, "own")
    whole = delay(m, sent, steps, "sent")
    i, q = (
        Mux(own, whole[part], Mux(positive, plus, minus).shift_right(fixed.GRAM_FRACTION))
        for part, plus, minus in (("i", *sums[:2]), ("q", *sums[2:]))
    )
    return make_iq(m, i, q, _SENT_BITS, "xcorr"), steps + 1


def _cross_correlation_by_table(
    m: Module, gram: Complexes, sent: Any, row: Value, column: Value
) -> tuple[Any, int]:
    """sent · gram[row, column] and its latency, for any Gram matrix."""
    width = arithmetic.signed_width(2**fixed.GRAM_FRACTION)
    entries = [pack_iq(entry, width) for entry in gram.ravel()]
    entry = lookup(m, entries, Cat(column, row), "gram", iq(width))
    product = multiply(m, register(m, sent, "sent_1"), entry, "product")
    i, q = (product[part].shift_right(fixed.GRAM_FRACTION) for part in "iq")
    return make_iq(m, i, q, _SENT_BITS, "xcorr"), arithmetic.MULTIPLY_LATENCY + 2
