"""The pool of correlations, and one step's costs from it."""

from amaranth import Array, Mux, Signal
from amaranth.lib.wiring import In, Out

from cpmss.fixed.receiver.spec import POOL_BANK, POOL_BITS, STRONG_LEVEL, Metric, ReceiverSpec

from ..lib.block import Block
from ..lib.pipeline import delay, delay_strobe, register
from ..searcher.banked_ram import BankedRam
from .arithmetic import MAGNITUDE_LATENCY, magnitude
from .picker import ENTRY

LIMIT = 2 ** (POOL_BITS - 1) - 1


class Loader(Block):
    """Reads a row of the pool, and gives the cost of each symbol under `metric`.

    write, address, entry: A write to the pool.
    start, row, last: A strobe that reads symbols 0 to `last`. The inputs stay until `final`.
    cancelled: The codeword from which NOMA's first user is taken off; with its top bit set, none.
    valid, symbol, cost, final: One a clock, and a strobe with the last.
    """

    write: In(1)
    entry: In(ENTRY)
    start: In(1)
    metric: In(2)
    valid: Out(1)
    cost: Out(POOL_BITS)
    final: Out(1)

    def __init__(self, spec: ReceiverSpec) -> None:
        place = In(range(spec.pool_entries))
        super().__init__(
            address=place, row=place, last=In(spec.sf), cancelled=In(spec.sf - 1),
            symbol=Out(spec.sf),
        )  # fmt: skip
        m = self.m
        m.submodules.pool = pool = BankedRam(ENTRY.size, spec.pool_entries, POOL_BANK)
        running, symbol = Signal(name="running"), Signal(spec.sf, name="next_symbol")
        ends = running & (symbol == self.last)
        m.d.sync += [
            running.eq(self.start | (running & ~ends)),
            symbol.eq(Mux(running, symbol + 1, 0)),
        ]
        psk = register(m, self.metric == Metric.PSK, "psk")
        codeword = register(m, Mux(psk, symbol >> 2, symbol), "codeword", spec.sf - 2)
        m.d.comb += [
            pool.write.eq(self.write),
            pool.write_address.eq(self.address),
            pool.write_data.eq(self.entry),
            pool.read_address.eq(register(m, self.row + codeword, "source")),
        ]
        age, entry = 2 + pool.latency, ENTRY(pool.read_data)
        i, q = entry.i, entry.q.shift_left(1)

        strong = delay(m, codeword == self.cancelled, age - 1, "strong")
        rest = Mux(i < STRONG_LEVEL - LIMIT, -LIMIT, i - STRONG_LEVEL)
        across, up = register(m, Mux(strong, rest, i), "across", i.shape()), register(m, q, "up")
        label = delay(m, Mux(psk, symbol[:2], 0), age + 1, "label")
        match = register(m, Array([across, up, -up, -across])[label], "match", i.shape())
        match = delay(m, match, MAGNITUDE_LATENCY - 2, "matched")
        blind = self.metric == Metric.MAGNITUDE
        cost = Mux(blind, ~magnitude(m, i, q)[0], LIMIT - match)
        age += MAGNITUDE_LATENCY + 1
        self.latency = age + 1
        m.d.comb += [
            self.cost.eq(register(m, cost, "symbol_cost", POOL_BITS)),
            self.valid.eq(delay_strobe(m, running, age, "loading")),
            self.final.eq(delay_strobe(m, ends, age, "loaded")),
        ]
        with m.If(self.valid):
            m.d.sync += self.symbol.eq((self.symbol + 1) & self.last)
