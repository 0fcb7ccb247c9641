"""One step of Viterbi's algorithm, for any of the format's codes."""

from collections.abc import Sequence
from functools import reduce
from operator import or_, xor
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from cpmss.fixed.receiver.spec import (
    BARRED,
    LANES,
    MARGIN_BITS,
    POOL_BITS,
    STATE_BITS,
    SURVIVOR_BITS,
    ReceiverSpec,
)
from cpmss.packet.format.generators import BODY_CODES

from ..lib.block import Block
from ..lib.memory import ram
from ..lib.pipeline import delay, delay_strobe, register

STEP_BITS, TOTAL_BITS = 11, 9
#: A lane holds the totals of the states that have its number in their top bits.
LANE_BITS = LANES.bit_length() - 1
PLACE_BITS = STATE_BITS - LANE_BITS
#: A total that loses to every other, and to which a cost can still be added.
LOSING = 2**TOTAL_BITS - 2**POOL_BITS
#: The cheapest of some branches, the state that it comes from, and the next cheapest.
CHOICE = data.StructLayout({"best": TOTAL_BITS, "second": TOTAL_BITS, "source": STATE_BITS})
#: A path's newest bits, and its closest decision.
SURVIVOR = data.StructLayout(
    {"bits": SURVIVOR_BITS, "margin": MARGIN_BITS, "step": STEP_BITS, "source": STATE_BITS}
)


class Viterbi(Block):
    """Takes the states in turn, and `LANES` of a state's branches in each clock.

    Each state keeps its path's newest bits, so there is no tracing back. A code with less memory
    is one whose older taps are zero.

    load_taps, taps: A strobe with the generator's entries for each bit of a state, lowest first:
        that for the new state's bit, and from bit 16 that for the old state's.
    write, symbol, cost: A symbol's cost in this step.
    begin, start, busy: A strobe before the costs, and one after; high from the first until done.
    step, step_bits: The step's number from 0, and the bits that it takes.
    barred: A state that no path may reach in this step; with its top bit set, none.
    older, newer, closest_step, closest_state: The survivor of the first cheapest state that has no
        bit of `tail`.
    """

    load_taps: In(1)
    write: In(1)
    cost: In(POOL_BITS)
    begin: In(1)
    start: In(1)
    busy: Out(1)
    step: In(STEP_BITS)
    step_bits: In(4)
    barred: In(STATE_BITS + 1)
    tail: In(STATE_BITS)
    older: Out(32)
    newer: Out(32)
    closest_step: Out(STEP_BITS)
    closest_state: Out(STATE_BITS)

    def __init__(self, spec: ReceiverSpec) -> None:
        super().__init__(taps=In(16 + spec.sf), symbol=In(spec.sf))
        m = self.m
        sizes = range(2, BODY_CODES[spec.sf][-1].step_bits + 1)
        self._takes = {k: register(m, self.step_bits == k, f"takes{k}") for k in sizes}
        self._first = register(m, self.step == 0, "first_step")

        # The sources of a state differ in their top bits: a lane's, and below those `offset`'s.
        running, state = Signal(name="running"), Signal(STATE_BITS, name="state")
        offset = Signal(PLACE_BITS, name="offset")
        stride = self._by_size(lambda k: 2 ** min(STATE_BITS - k, PLACE_BITS))
        advanced = offset + register(m, stride, "stride", PLACE_BITS + 1)
        closes = running & advanced[PLACE_BITS]
        ends = closes & state.all()
        m.d.sync += running.eq(self.start | (running & ~ends))
        with m.If(running):
            m.d.sync += [offset.eq(advanced), state.eq(state + advanced[PLACE_BITS])]
        kept = register(m, self._by_size(lambda k: state >> k), "kept", PLACE_BITS + 1)
        place = register(m, register(m, offset, "group") | kept, "place", PLACE_BITS)

        written = Signal(TOTAL_BITS, name="written")
        target, storing = Signal(STATE_BITS, name="target"), Signal(name="storing")
        sums = self._branches(delay(m, state, 2, "new"), place, kept, (target, written, storing))
        age = 7
        choices = [
            _choice(m, total, Const(-1, TOTAL_BITS).as_unsigned(), Const(lane << PLACE_BITS))
            for lane, total in enumerate(sums)
        ]
        while len(choices) > 1:
            age += 1
            choices = [
                register(m, _merge(m, *choices[at : at + 2]), f"choice{age}_{at // 2}")
                for at in range(0, len(choices), 2)
            ]
        (group,) = choices
        source = group.source | delay(m, place, age - 2, "source_place")
        group = _choice(m, group.best, group.second, source)
        choice = Signal(CHOICE, name="choice", reset_less=True)
        opens = delay(m, offset == 0, age, "opens")
        m.d.sync += choice.eq(Mux(opens, group, _merge(m, choice, group)))
        chosen = delay_strobe(m, closes, age + 1, "chosen")

        self._keep(choice, chosen, (target, written, storing))
        ended = delay_strobe(m, ends, age + 5, "ended")
        m.d.sync += self.busy.eq(self.begin | (self.busy & ~ended))

    def _by_size(self, value: Any) -> Value:
        return reduce(or_, (Mux(flag, value(k), 0) for k, flag in self._takes.items()))

    def _branches(
        self, state: Value, place: Value, kept: Value, store: tuple[Value, Value, Value]
    ) -> list[Value]:
        """For each lane, its source's total plus its branch's cost, five clocks after `place`."""
        m, bits = self.m, len(self.symbol)
        taps = [Signal(2 * bits, name=f"taps{at}", reset_less=True) for at in range(STATE_BITS)]
        with m.If(self.load_taps):
            given = Cat(self.taps[:bits], self.taps[16:])
            m.d.sync += [a.eq(b) for a, b in zip(taps, [*taps[1:], given], strict=True)]
        new, old = [each[:bits] for each in taps], [each[bits:] for each in taps]
        shared = register(m, _coded(new, state), "new_part") ^ register(
            m, _coded(old, place), "old_part"
        )
        origin = delay(m, place == 0, 2, "origin")
        # With two bits a step, a state has only four sources, which half of the lanes hold.
        half = delay(m, kept[-1], 4, "half")

        sums, (target, written, storing) = [], store
        for lane in range(LANES):
            totals = ram(m, TOTAL_BITS, 2 << PLACE_BITS, f"totals{lane}", in_luts=True)
            write, read = totals.write_port(), totals.read_port()
            m.d.comb += [
                write.addr.eq(Cat(target[:PLACE_BITS], ~self.step[0])),
                write.data.eq(written),
                write.en.eq(storing & (target[PLACE_BITS:] == lane)),
                read.addr.eq(Cat(place, self.step[0])),
            ]
            initial = BARRED if lane else Mux(origin, 0, BARRED)
            stored = register(m, read.data, f"stored{lane}")
            total = register(m, Mux(self._first, initial, stored), f"before{lane}")
            absent = self._takes[2] & (half != lane % 2)
            total = register(m, Mux(absent, LOSING, total), f"total{lane}")

            costs = ram(m, POOL_BITS, 2**bits, f"costs{lane}", in_luts=bits <= 8)
            write, read = costs.write_port(), costs.read_port()
            own = register(m, _coded(old[PLACE_BITS:], Const(lane, LANE_BITS)), f"own{lane}")
            m.d.comb += [write.addr.eq(self.symbol), write.data.eq(self.cost)]
            m.d.comb += write.en.eq(self.write)
            m.d.comb += read.addr.eq(register(m, shared ^ own, f"symbol{lane}"))
            cost = register(m, read.data, f"cost{lane}")
            sums.append(register(m, total + cost, f"sum{lane}", TOTAL_BITS))
        return sums

    def _keep(self, choice: Any, chosen: Value, store: tuple[Value, Value, Value]) -> None:
        """Store each state's total, less the last step's lowest, and its survivor."""
        m, (target, written, storing) = self.m, store
        state = Signal(STATE_BITS, name="decided")
        m.d.sync += state.eq(state + chosen)
        lowest, floor = (Signal(TOTAL_BITS, name=n, reset_less=True) for n in ("lowest", "floor"))
        total = register(m, choice.best - floor, "lowered", TOTAL_BITS)
        barred = register(m, state == self.barred, "is_barred")
        total = register(m, Mux(barred, LOSING, total), "stored")
        state = delay(m, state, 2, "storing_state")
        valid = delay_strobe(m, chosen, 2, "valid")
        m.d.comb += [target.eq(state), written.eq(total), storing.eq(valid)]

        leads = valid & ~(state & self.tail).any() & (total < lowest)
        with m.If(self.start):
            m.d.sync += [lowest.eq(-1), floor.eq(Mux(self._first, 0, lowest))]
        with m.Elif(leads):
            m.d.sync += lowest.eq(total)

        survivors = ram(m, SURVIVOR, 2 << STATE_BITS, "survivors")
        write, read = survivors.write_port(), survivors.read_port()
        m.d.comb += read.addr.eq(Cat(choice.source, self.step[0]))
        old = register(m, read.data, "old")
        gap = register(m, choice.second - choice.best, "gap", TOTAL_BITS)
        margin = register(m, Mux(gap[MARGIN_BITS:].any(), -1, gap), "margin", MARGIN_BITS)
        closer = register(m, self._first | (margin < old.margin), "closer")
        own = Cat(register(m, margin, "own_margin"), self.step, delay(m, choice.source, 3, "from"))
        inherited = register(m, old.as_value()[SURVIVOR_BITS:], "inherited")
        bits = self._by_size(lambda k: Cat(state[:k], old.bits))
        bits = register(m, bits, "bits", SURVIVOR_BITS)
        new = register(m, Cat(bits, Mux(closer, own, inherited)), "survivor", SURVIVOR)
        m.d.comb += [
            write.addr.eq(Cat(delay(m, state, 2, "survivor_state"), ~self.step[0])),
            write.data.eq(new),
            write.en.eq(delay_strobe(m, valid, 2, "survived")),
        ]
        leader = Signal(SURVIVOR, name="leader", reset_less=True)
        with m.If(delay_strobe(m, leads, 2, "led")):
            m.d.sync += leader.eq(new)
        m.d.comb += [
            Cat(self.newer, self.older).eq(leader.bits),
            self.closest_step.eq(leader.step),
            self.closest_state.eq(leader.source),
        ]


def _coded(taps: Sequence[Value], bits: Value) -> Value:
    return reduce(xor, (Mux(bit, tap, 0) for bit, tap in zip(bits, taps, strict=False)))


def _choice(m: Module, best: Value, second: Value, source: Value) -> Any:
    choice = Signal(CHOICE, name="branches")
    m.d.comb += [choice.best.eq(best), choice.second.eq(second), choice.source.eq(source)]
    return choice


def _merge(m: Module, a: Any, b: Any) -> Any:
    """The choice among the branches of both. `a` wins a tie."""
    wins = a.best <= b.best
    after_a = Mux(a.second <= b.best, a.second, b.best)
    after_b = Mux(b.second <= a.best, b.second, a.best)
    return _choice(
        m, Mux(wins, a.best, b.best), Mux(wins, after_a, after_b), Mux(wins, a.source, b.source)
    )
