"""The searcher's control: which period, frequency bin and point the FWHT engines work on."""

from amaranth import Mux, Signal
from amaranth.lib.wiring import In, Out

from ..lib.block import Block
from ..lib.pipeline import count, register
from .interfaces import round_layout

BANKS = 2


class Scheduler(Block):
    """Scans each stored period in `rounds` rounds at most, of `slots` clocks each.

    permit, begin: A bank is free for the next period; that period begins.
    end, closes, filled: Its last sample has come; with a TLAST; it is all in its bank.
    room, reserve: The output FIFO's credits. A scan cannot stall, so it first takes `words` of
        them.
    first, last: The rounds to scan, in order; steady from the first `end`.
    transfer_symbols: If not 0, an output transfer closes after so many periods at the latest.
    start, slot, round: A strobe with each round's slot 0, the slot, and the round, whose `final` is
        a clock late.
    busy: A period has begun and is not yet scanned.
    """

    permit: Out(1)
    begin: In(1)
    end: In(1)
    closes: In(1)
    filled: In(1)
    room: In(1)
    reserve: Out(1)
    transfer_symbols: In(16)
    start: Out(1)
    busy: Out(1)

    def __init__(self, rounds: int, slots: int, words: int) -> None:
        shape = round_layout(rounds)
        number = In(shape["number"].shape)
        super().__init__(first=number, last=number, slot=Out(range(slots)), round=Out(shape))
        m, current = self.m, self.round
        #: Periods that hold a bank; those of them that wait for their scan; credits in hand.
        self.claimed = claimed = Signal(range(BANKS + 1))
        self.waiting = waiting = Signal(range(BANKS + 1))
        self.booked = booked = Signal(range(words + 1))
        self.running = running = Signal()
        self.launch = launch = Signal()
        release = Signal(name="freed")

        slot, self.last_slot = count(m, slots, running, "point")
        m.d.comb += [
            self.permit.eq(claimed != BANKS),
            self.busy.eq(claimed != 0),
            self.reserve.eq(self.room & (waiting != 0) & (booked != words)),
            launch.eq(~running & (booked == words)),
            release.eq(self.last_slot & current.final),
            self.slot.eq(slot),
        ]
        m.d.sync += [
            claimed.eq(claimed + self.begin - release),
            waiting.eq(waiting + self.filled - launch),
            booked.eq(Mux(launch, 0, booked + self.reserve)),
            running.eq(launch | (running & ~release)),
            self.start.eq(launch | (self.last_slot & ~current.final)),
            current.final.eq(current.number == self.last),
        ]

        #: Whether each bank's period had a TLAST, and the bank being filled.
        self.closing = closing = Signal(BANKS)
        self.filling = filling = Signal()
        with m.If(self.end):
            m.d.sync += [closing.bit_select(filling, 1).eq(self.closes), filling.eq(~filling)]
        #: The next period's place in its output transfer, and whether any has been scanned.
        self.periods = periods = Signal(16, init=1)
        self.scanned = scanned = Signal()
        limit = self.transfer_symbols
        self.due = due = register(m, (limit != 0) & (periods >= limit), "due")
        with m.If(launch):
            m.d.sync += [
                current.number.eq(self.first),
                current.fresh.eq(~scanned),
                current.closes.eq(closing.bit_select(current.bank, 1) | due),
                scanned.eq(1),
            ]
        with m.Elif(self.last_slot):
            m.d.sync += current.number.eq(current.number + 1)
        with m.If(release):
            m.d.sync += current.bank.eq(~current.bank)
        self.launched = Signal(name="launched")
        m.d.sync += self.launched.eq(launch)
        with m.If(self.launched):
            m.d.sync += periods.eq(Mux(current.closes, 1, periods + 1))
