"""Deciding one user's symbol: the search, then the PSK slicer."""

from functools import reduce
from operator import xor

from amaranth import Cat, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.fixed.formats import psk_boundaries

from ..lib.arithmetic import MULTIPLY_LATENCY, multiply, weighted_sums
from ..lib.block import Block
from ..lib.pipeline import delay_strobe, recall
from .interfaces import CONTEXT, CORRELATION, CORRELATIONS
from .search import Search, winner_layout


class Slicer(Block):
    """Finds the PSK point nearest to d · conj(gain), for orders of up to `max_bits` bits.

    d, gain: A correlation and the channel's gain, a pair every clock, with no handshake.
    psk_bits: The order, as bits; steady while pairs are under way.
    label: The point's Gray label, `latency` clocks later.
    """

    d: In(CORRELATION)
    gain: In(CORRELATION)

    def __init__(self, max_bits: int) -> None:
        super().__init__(psk_bits=In(range(max_bits + 1)), label=Out(max_bits))
        m = self.m
        point = multiply(m, self.d, self.gain, "point", conjugate=True)
        orders = range(1, max_bits + 1)
        # Each sum is negative when the point is anticlockwise of its line.
        rows = [
            [(point.i, int(line.imag)), (point.q, -int(line.real))]
            for bits in orders
            for line in psk_boundaries(bits)
        ]
        sums, depth = weighted_sums(m, rows, "side")
        self.latency = MULTIPLY_LATENCY + depth + 1

        # Crossing line n, counted from 1, flips the label's bit at n's lowest 1.
        label = Signal(max_bits, reset_less=True)
        m.d.comb += self.label.eq(label)
        m.d.sync += label.eq(0)
        for bits in orders:
            lines = 2 ** (bits - 1)
            beyond = [side[-1] for side in sums[lines - 1 : 2 * lines - 1]]
            flips = [beyond[2**bit - 1 :: 2 ** (bit + 1)] for bit in range(bits)]
            with m.If(self.psk_bits == bits):
                m.d.sync += label.eq(Cat(reduce(xor, sides) for sides in flips))


class Decision(Block):
    """Decides a symbol of `core`: its codeword, and then its PSK point.

    sink, context: The correlations, and their gain, which stays from `start` to the next.
    psk_bits: The PSK order, as bits; steady while symbols are under way.
    done: A strobe, `latency` clocks after `start`.
    winner, label: The search's and the slicer's results, valid with `done`.
    """

    sink: In(CORRELATIONS)
    context: In(CONTEXT)
    done: Out(1)

    def __init__(self, core: Core) -> None:
        waveform = core.waveform
        super().__init__(
            psk_bits=In(range(waveform.psk_bits + 1)),
            winner=Out(winner_layout(waveform.codewords)),
            label=Out(waveform.psk_bits),
        )
        m = self.m
        m.submodules.search = search = Search(waveform.codewords, core.symbol_beats)
        wiring.connect(m, wiring.flipped(self.sink), search.sink)
        slicing = 0
        if waveform.psk_bits:
            m.submodules.slicer = slicer = Slicer(waveform.psk_bits)
            gain = recall(m, self.context.gain, search.latency, core.symbol_beats, "gain")
            m.d.comb += [
                slicer.d.eq(search.winner.d),
                slicer.gain.eq(gain),
                slicer.psk_bits.eq(self.psk_bits),
                self.label.eq(slicer.label),
            ]
            slicing = slicer.latency
        m.d.comb += [
            self.done.eq(delay_strobe(m, search.done, slicing, "done")),
            self.winner.eq(recall(m, search.winner, slicing, search.lifetime, "winner")),
        ]
        self.latency = search.latency + slicing
