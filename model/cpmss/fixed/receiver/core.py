"""The whole receiver: which work is done in each symbol period, and in what order."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...arrays import IQ, Bools, Ints, Words
from ...packet.format.frame import BODY_START, HEADER_BYTES, OPENING, Header, header_holds
from ...packet.format.generators import HEADER_CODE
from ...packet.format.interleaver import air_order
from ..front_end import BitTrueFrontEnd
from ..search_spec import CANDIDATES, FILTER_LAG
from ..searcher import BitTrueSearcher
from .decoder import tries
from .demodulator import Demodulator, Stage, probe
from .despreader import BitTrueDespreader, pooled
from .limiter import BitTrueLimiter
from .notch import BitTrueNotch
from .spec import (
    BODIES,
    DEMODULATORS,
    LIFETIME,
    LOOKBACK,
    NOTCH_LAG,
    POOL_BITS,
    RECENT,
    RESTART_AGE,
    SEARCH_SHIFT,
    STRONG_LEVEL,
    Metric,
    ReceiverSettings,
    ReceiverSpec,
)
from .words import PACKET_WORD, closing_word, packet_words

#: The counters that the model keeps, with their meanings. They depend on no stall.
COUNTERS = {
    "symbols": "Symbol periods dealt with",
    "candidates": "The searcher's finds that were probed",
    "packets": "Payloads given out",
    "failed_headers": "Clear sync words whose header did not decode",
    "unknown_headers": "Sound headers of a later format, or of another SF",
    "failed_crcs": "Payloads that did not decode after a sound header",
    "no_demodulator": "Sound headers for whose body there was no room",
}
HEADER_SYMBOLS = BODY_START - OPENING.size


class BitTrueReceiver:
    """One stream through a receiver, from its reset.

    Attributes:
        counts: What `COUNTERS` have gained.
    """

    def __init__(self, spec: ReceiverSpec, settings: ReceiverSettings | None = None) -> None:
        self.spec, self.settings = spec, settings or spec.settings()
        self.counts = dict.fromkeys(COUNTERS, 0)
        self._front_end = BitTrueFrontEnd(self.settings.front_end)
        self._notch, self._limiter = BitTrueNotch(), BitTrueLimiter()
        self._searcher = BitTrueSearcher(spec.searcher, self.settings.search)
        self._despreader = BitTrueDespreader(spec)
        self._demodulators = [Demodulator(spec) for _ in range(DEMODULATORS)]
        self._unsearched = np.zeros((0, 2), np.int16)
        self._candidates: deque[Words] = deque()
        self._recent: deque[tuple[bytes, int]] = deque(maxlen=RECENT)
        self._output, self._open_periods = bytearray(), 0

    def receive(self, samples: IQ, last: bool = True, lost: Bools | None = None) -> Words:
        """The words that these samples bring. With `last` they end a transfer, as a DMA's do.

        The stream runs on across transfers; end it with `spec.tail` zeros. `lost` marks the samples
        of a radio that the core had no room for.
        """
        return self.receive_channel(self._front_end.push(samples, lost), last)

    def receive_channel(self, samples: IQ, last: bool = True) -> Words:
        """As `receive`, from the front end's output."""
        limited, period = self._limiter.push(self._notch.push(samples)), self.spec.period
        self._despreader.push(limited)
        waiting = np.concatenate([self._unsearched, limited << SEARCH_SHIFT])
        whole, self._unsearched = np.split(waiting, [len(waiting) // period * period])
        self._candidates.extend(self._searcher.search(whole).reshape(-1, CANDIDATES))
        # A candidate's own symbol ends in the period after it.
        while len(self._candidates) > 1:
            self._step(self._candidates.popleft())
        if last:
            self._close(answers=True)
        words, self._output = np.frombuffer(self._output, PACKET_WORD.dtype), bytearray()
        return words

    def _step(self, candidates: Words) -> None:
        number, period = self.counts["symbols"], self.spec.period
        for each in self._demodulators:
            while each.stage and each.sample + period + 2 < (number + 2) * period:
                each.follow(self._despreader)
                self._advance(each)
        origin = number * period - FILTER_LAG
        for time, frequency, strength in candidates.tolist():
            if strength and number >= LOOKBACK:
                time = origin + (time - origin) % 2**32
                self._consider(time, frequency << self.spec.bin_shift, strength)
        self._despreader.forget((number + 1 - LOOKBACK) * period)
        self.counts["symbols"] += 1
        self._open_periods += 1
        if 0 < self.settings.transfer_symbols <= self._open_periods:
            self._close(answers=False)

    def _close(self, answers: bool) -> None:
        bodies = sum(each.stage == Stage.BODY for each in self._demodulators)
        self._output += closing_word(answers, bodies)
        self._open_periods = 0

    def _consider(self, time: int, frequency: int, strength: int) -> None:
        """Restart the demodulator that is on this preamble already, or else take the weakest."""
        opening = (each for each in self._demodulators if Stage.NOTHING < each.stage < Stage.BODY)
        if old := next((each for each in opening if each.is_near(time, frequency)), None):
            if not old.stale and (old.age < RESTART_AGE or strength < old.strength):
                return
            # In a fade the sidelobes of its own preamble must not take its place.
            merit = old.amplitude + (old.amplitude >> 1) if old.stale else old.merit
        else:
            spare = (each for each in self._demodulators if each.stage < Stage.HEADER)
            old = min(spare, key=lambda each: each.strength, default=None)
            if old is None or strength <= old.strength:
                return
            merit = 0
        self.counts["candidates"] += 1
        new = probe(self.spec, self._despreader, time, frequency, self._floor())
        if new and new.merit > merit:
            new.strength = strength
            self._demodulators[self._demodulators.index(old)] = new

    def _floor(self) -> int:
        """The amplitude under which a packet is taken for a stronger one's ghost."""
        return self._loudest() * self.spec.ghost_share >> 8

    def _loudest(self) -> int:
        return max(each.amplitude for each in self._demodulators)

    def _advance(self, each: Demodulator) -> None:
        if each.header:
            steps = each.header.symbols - BODY_START
            if len(each.rows) == steps // 2:
                each.carrier = each.frequency
            if len(each.rows) == steps:
                self._read_body(each, each.header)
                _release(each)
        elif each.stage == Stage.HEADER and not each.rows:
            # A perfect fit costs -3/8 of the amplitude. Those to a body or a tone cost more.
            each.doubt = 7 * each.best + 2 * self._loudest()
        elif each.stage == Stage.HEADER and len(each.rows) == HEADER_SYMBOLS:
            self._read_header(each)
        if each.stage == Stage.PREAMBLE and each.age >= LIFETIME:
            _release(each)

    def _read_header(self, each: Demodulator) -> None:
        if each.amplitude < self._floor():
            _release(each)
            return
        blocks = enumerate(tries(HEADER_CODE, _rows(each), HEADER_BYTES, Metric.REAL, blind=True))
        rank, block = next((found for found in blocks if header_holds(found[1])), (None, b""))
        header = Header.from_bytes(block, self.spec.sf) if block else None
        if header is None:
            if each.doubt < 0:
                self.counts["unknown_headers" if rank == 0 else "failed_headers"] += 1
            each.stage = Stage.PREAMBLE  # the true sync word may be still to come
            return
        entries = header.symbols - BODY_START << header.format.index_bits
        if not (parts := self._free_parts(entries)):
            for other in self._demodulators:
                if other.stage == Stage.BODY and other.faded:
                    self.counts["failed_crcs"] += 1
                    _release(other)
            parts = self._free_parts(entries)
        if not parts:
            self.counts["no_demodulator"] += 1
            _release(each)
            return
        each.stage, each.header, each.parts = Stage.BODY, header, parts
        each.rows, each.gains, each.opening_amplitude = [], [], each.amplitude
        each.start = each.sample - BODY_START * self.spec.period - NOTCH_LAG
        each.snr = each.measured_snr()

    def _free_parts(self, entries: int) -> int:
        """The lowest adjoining parts of the pool that hold so many entries; 0 if none do."""
        count = -(-entries // self.spec.part_entries)
        used = sum(each.parts for each in self._demodulators)
        runs = (2**count - 1 << first for first in range(BODIES - count + 1))
        return next((run for run in runs if not run & used), 0)

    def _read_body(self, each: Demodulator, header: Header) -> None:
        format, rows = header.format, _rows(each)
        metric = Metric.PSK if format.psk_bits else Metric.REAL
        for user in range(format.users):
            blind = not (user or format.psk_bits)
            for block in tries(format.code, rows, header.block_bytes, metric, blind):
                if (payload := header.unseal(block, user)) is not None:
                    break
            else:
                self.counts["failed_crcs"] += format.users - user
                return
            self._deliver(each, header, payload, user, block[-4:])
            if user + 1 < format.users:
                sent = np.arange(len(rows)), format.code.encode(block), 0
                rows[sent] = np.maximum(rows[sent] - STRONG_LEVEL, 1 - 2 ** (POOL_BITS - 1))

    def _deliver(
        self, each: Demodulator, header: Header, payload: bytes, user: int, mark: bytes
    ) -> None:
        period = self.spec.period
        if any(mark == old and abs(each.start - start) < period for old, start in self._recent):
            return
        self._recent.append((mark, each.start))
        self.counts["packets"] += 1
        self._output += packet_words(header, payload, user + 1, each.snr, each.start, each.carrier)


def _rows(each: Demodulator) -> Ints:
    """What the pool holds for a demodulator, in the code's order."""
    rows = pooled(np.array(each.rows), np.array(each.gains, np.int64))
    return rows[np.argsort(air_order(len(rows)))]


def _release(each: Demodulator) -> None:
    each.stage, each.strength, each.amplitude, each.parts = Stage.NOTHING, 0, 0, 0
