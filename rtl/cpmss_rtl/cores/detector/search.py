"""Finding the strongest codeword."""

from amaranth import Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss.fixed.formats import CORRELATION_BITS

from ..lib.block import Block
from ..lib.pipeline import delay, delay_strobe, register
from .interfaces import CORRELATION, CORRELATIONS, PACE, CodewordCursor

POWER_BITS = 2 * CORRELATION_BITS


def winner_layout(codewords: int) -> data.StructLayout:
    return data.StructLayout(
        {"index": range(codewords), "d": CORRELATION, "power": POWER_BITS, "runner_up": POWER_BITS}
    )


class Search(Block):
    """Finds the largest |d|² of `codewords`, and the next largest; the lowest index wins a tie.

    sink: The correlations, whose starts are at least `symbol_beats` clocks apart.
    done: A strobe, `latency` clocks after `start`.
    winner: Its index, d and power, and the runner-up's power, for `lifetime` clocks from `done`.
    """

    sink: In(CORRELATIONS)
    done: Out(1)

    def __init__(self, codewords: int, symbol_beats: int) -> None:
        super().__init__(winner=Out(winner_layout(codewords)))
        m = self.m
        self.latency = PACE * (codewords - 1) + 5
        self.lifetime = symbol_beats - PACE * (codewords - 1)
        best = Signal(self.winner.shape(), reset_less=True)
        m.d.comb += self.winner.eq(best)

        d = register(m, self.sink.d, "d")
        squares = [register(m, d[p] * d[p], f"square_{p}", POWER_BITS - 1) for p in "iq"]
        power = register(m, squares[0] + squares[1], "power")

        # One clock compares and the next updates, just in time for the next codeword.
        cursor = CodewordCursor(m, delay_strobe(m, self.sink.start, 2, "start"), codewords, "at")
        first = register(m, cursor.index == 0, "first")
        above_best = register(m, power > best.power, "above_best")
        above_second = register(m, power > best.runner_up, "above_second")
        candidate = register(m, power, "candidate")
        candidate_d = delay(m, d, 3, "candidate_d")
        with m.If(cursor.second_clock):
            with m.If(first | above_best):
                m.d.sync += [
                    best.index.eq(cursor.index),
                    best.d.eq(candidate_d),
                    best.power.eq(candidate),
                ]
            with m.If(first):
                m.d.sync += best.runner_up.eq(0)
            with m.Elif(above_second):
                m.d.sync += best.runner_up.eq(Mux(above_best, best.power, candidate))
        m.d.sync += self.done.eq(cursor.second_clock & cursor.index.all())
