"""The second step of the Hadamard correlator: adding each filtered chip into one of K bins.

This permutes and folds the N chips, so that a K-point Walsh-Hadamard transform of the bins gives
the correlations. These bins are accumulators, not the searcher's frequency bins.
"""

from typing import Any

from amaranth import Cat, Mux, Signal, Value, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss import Core

from ..lib.arithmetic import iq, signed_width, weighted_sums
from ..lib.block import Block
from ..lib.memory import ram
from ..lib.modes import above, chips, last_index, mode_layout
from ..lib.pipeline import delay, delay_strobe, lookup, register
from . import schedule
from .chip_filter import CHIP_LEAD, filter_bound, filtered
from .interfaces import CodewordCursor, pace

#: More than 2**_LUT_RAM_BITS sums go into block RAM.
_LUT_RAM_BITS = 5


class Accumulator(Block):
    """A RAM of 2^`address_bits` accumulators of `width` bits. One adds `bits` bits each clock.

    valid, address, y, quarters: Add y · (-j)^quarters to that sum. No back-pressure.
    fresh: With `valid`: overwrite the sum instead, which saves clearing it.
    read_address, sum: A sum, `read_latency` clocks after its address. It includes every input from
        at least `latency` clocks before the address, and is undefined if read a clock sooner.
    """

    valid: In(1)
    quarters: In(2)
    fresh: In(1)

    def __init__(self, address_bits: int, bits: int, width: int) -> None:
        super().__init__(
            address=In(address_bits),
            y=In(iq(bits)),
            read_address=In(address_bits),
            sum=Out(iq(width)),
        )
        m = self.m
        # A block RAM's clock-to-output delay is long, so it gets an output register.
        self.read_latency = reading = 1 + (address_bits > _LUT_RAM_BITS)
        self.latency = reading + 4
        memory = ram(m, iq(width), 2**address_bits, "sums")
        write, read, out = memory.write_port(), memory.read_port(), memory.read_port()
        addresses, valids = [self.address], [self.valid]
        for clock in range(1, self.latency):
            addresses.append(register(m, addresses[-1], f"address{clock}"))
            valids.append(delay_strobe(m, valids[-1], 1, f"valid{clock}"))

        # Forwarding, for the read-after-write hazard: the last few sums are not yet in the RAM.
        total = Signal(iq(width), reset_less=True)
        later = zip(valids[2:], addresses[2:], strict=True)
        hits = Cat(valid & (address == addresses[1]) for valid, address in later)
        hits, fresh = delay(m, hits, reading, "hits"), delay(m, self.fresh, reading + 1, "fresh")
        old = delay(m, read.data, reading - 1, "stored")
        for age in reversed(range(1, len(hits))):
            old = Mux(hits[age], delay(m, total, age - 1, f"earlier{age}"), old)
        old = register(m, Mux(fresh, 0, old), "old", iq(width))
        repeat = register(m, hits[0] & ~fresh, "repeat")

        # Negation is inversion, with the 1 carried into the adder.
        y, quarters = delay(m, self.y, 2, "y"), register(m, self.quarters, "rotation")
        swap = register(m, quarters[0], "swap")
        for part, other, negative in (("i", "q", quarters[1]), ("q", "i", quarters.xor())):
            chosen, negate = Mux(swap, y[other], y[part]), register(m, negative, f"negate_{part}")
            term = delay(m, Mux(negate, ~chosen, chosen), reading, f"term_{part}")
            carry = delay(m, negate, reading, f"carry_{part}")
            base = Cat(carry, Mux(repeat, total[part], old[part])).as_signed()
            m.d.sync += total[part].eq((Cat(carry, term).as_signed() + base)[1:])

        m.d.comb += [write.en.eq(valids[-1]), write.addr.eq(addresses[-1]), write.data.eq(total)]
        m.d.comb += [read.addr.eq(addresses[1]), out.addr.eq(self.read_address)]
        m.d.comb += self.sum.eq(delay(m, out.data, reading - 1, "sum"))


class Bins(Block):
    """Adds each filtered chip y_k, times b_(0,k) · (-j)^k, into bin w_k of `core`'s K bins.

    Each chip of a beat has its own set of accumulators, and the sets are summed as they are read.
    Each is a ping-pong buffer: one half is read while the next symbol fills the other.

    sink: The chip filter's values y_k, with no back-pressure.
    mode: The SF and index bits; steady while symbols are under way.
    start: A strobe, `latency` clocks after a symbol's last value.
    x: From `start`, the bins at full width, the last first. I and Q come in parallel or, at a
        `pace` of 2, one after the other.
    """

    start: Out(1)

    def __init__(self, core: Core) -> None:
        width = signed_width(schedule.most_visits(core, 1) * filter_bound(core))
        super().__init__(
            sink=In(filtered(core)),
            mode=In(mode_layout(core)),
            x=Out(data.ArrayLayout(signed(width), 2 // pace(core))),
        )
        m, sink = self.m, self.sink
        self._core, self._last_index = core, last_index(core, self.mode)
        sets = self._accumulate()
        adding, reading = sets[0].latency, sets[0].read_latency
        complete = delay_strobe(m, sink.last.any(), adding - 1, "complete")
        cursor = CodewordCursor(m, core, self.mode, complete, "out")
        half = Signal(init=1, name="out_half")
        with m.If(complete):
            m.d.sync += half.eq(~half)
        index = ~cursor.index & self._last_index
        m.d.comb += [each.read_address.eq(Cat(index, half)) for each in sets]

        parts = [[each.sum[part] for each in sets] for part in "iq"]
        if pace(core) == 2:
            take_q = delay(m, cursor.closes, reading, "take_q")
            parts = [[Mux(take_q, q, i) for i, q in zip(*parts, strict=True)]]
        parts = [
            [register(m, x, f"picked{p}{n}") for n, x in enumerate(row)]
            for p, row in enumerate(parts)
        ]
        sums, depth = [row[0] for row in parts], 0
        if len(sets) > 1:
            sums, depth = self._sum_sets(sets[0], parts, complete, index)
        self.latency = adding + reading + 1 + depth
        m.d.comb += [x.eq(total) for x, total in zip(self.x, sums, strict=True)]
        m.d.comb += self.start.eq(delay_strobe(m, complete, reading + 2 + depth, "start"))

    def _accumulate(self) -> list[Accumulator]:
        m, core, sink = self.m, self._core, self.sink
        place = sink.chip | above(chips(core, self.mode)) if core.max_sf else sink.chip
        layout = data.ArrayLayout(schedule.step_layout(core), core.beat_chips)
        steps = delay(
            m, lookup(m, schedule.steps(core), place, "steps", layout), CHIP_LEAD - 1, "steps"
        )

        # Each symbol starts 90° behind the one before.
        half, behind = Signal(name="half"), Signal(2, name="behind")
        restart = sink.restart if core.waveform.phase == "continuous" else 1
        next_behind = Mux(restart, 0, behind - 1)[:2]
        with m.If(sink.last.any()):
            m.d.sync += [half.eq(~half), behind.eq(next_behind)]

        sets = []
        width = signed_width(schedule.most_visits(core, core.beat_chips) * filter_bound(core))
        for lane, (step, y) in enumerate(zip(steps, sink.y, strict=True)):
            each = m.submodules[f"set{lane}"] = Accumulator(len(step.bin) + 1, len(y.i), width)
            later = sink.last[:lane].any()
            fresh = self._last_index.bit_select(step.revisits, 1) if core.max_sf else ~step.revisits
            m.d.comb += [
                each.valid.eq(sink.valid[lane]),
                each.address.eq(Cat(step.bin & self._last_index, half ^ later)),
                each.y.eq(y),
                each.quarters.eq(step.quarters + Mux(later, next_behind, behind)),
                each.fresh.eq(fresh),
            ]
            sets.append(each)
        return sets

    def _sum_sets(
        self, timing: Accumulator, parts: list[list[Any]], complete: Value, index: Value
    ) -> tuple[list[Value], int]:
        """Add up the sets, masking any bin that this symbol never wrote: it holds a stale sum."""
        m, core, sets = self.m, self._core, self._core.beat_chips
        lanes = Cat(
            (self.sink.last & sum(1 << n for n in range(sets) if n >> bit & 1)).any()
            for bit in range(sets.bit_length() - 1)
        )
        final = Signal(len(lanes), reset_less=True)
        lanes = delay(m, lanes, timing.latency - 1, "final")
        with m.If(complete):
            m.d.sync += final.eq(lanes)
        if core.max_sf:
            index = index | above(self._last_index) | above(chips(core, self.mode))[1:]
        used = lookup(m, schedule.visited(core), Cat(final, index), "visited", sets)
        used = delay(m, used, timing.read_latency, "used")
        rows = [
            [
                (register(m, Mux(used[n], x, 0), f"kept{p}{n}", x.shape()), 1)
                for n, x in enumerate(row)
            ]
            for p, row in enumerate(parts)
        ]
        sums, depth = weighted_sums(m, rows, "joined")
        return sums, 1 + depth
