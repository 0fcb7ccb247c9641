"""The order of work for one SF: search, frame, decode, subtract, and search again.

The search waits while a packet with a sound header comes in. Once that is subtracted, the search
starts again from just before it. So a strong packet raises no candidates from its payload, and
whatever it hid is found.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ...fixed.search_spec import OVERSAMPLING
from ..format.frame import BODY_START, OPENING, PREAMBLE_SYMBOLS, Frame, Header
from .cancellation import cancel
from .decoding import read_body, read_header
from .framing import CODEWORDS, EARLIEST, LATEST, Lock, lock_on
from .history import BLOCK, History
from .results import Tally
from .search import Candidate, Searcher
from .tracking import Track, despread, follow, refine

#: A cell that has been tried is left alone for this many symbols, unless it grows this much.
_REST, _GROWTH = 12, 1.3


@dataclass(frozen=True)
class Decoded:
    """A packet that has been subtracted. `payloads` holds those not reported before, by user."""

    track: Track
    header: Header
    payloads: dict[int, bytes]
    snr_db: float

    @property
    def end(self) -> float:
        return self.track.time(self.header.symbols)


@dataclass(eq=False)
class _Attempt:
    """A preamble, and how far its packet has been read."""

    lock: Lock
    track: Track
    header: Header | None = None
    foreign: bool = False

    @property
    def end(self) -> float:
        return self.track.time(self.header.symbols if self.header else BODY_START)

    @property
    def merit(self) -> float:
        return self.lock.coherence + (self.header is not None or self.foreign)


class Listener:
    """Finds and decodes the packets of one SF in a history that other listeners may share."""

    def __init__(self, sf: int, searcher: Searcher, history: History, tally: Tally) -> None:
        self.sf = sf
        self._searcher, self._history, self._tally = searcher, history, tally
        self._period = (2**sf - 1) * OVERSAMPLING
        #: Where the searcher's stream began, and how far it has come; None once it has ended.
        self._origin: int | None = 0
        self._position = 0
        self._candidates: list[Candidate] = []
        self._tried: list[Candidate] = []
        self._current: _Attempt | None = None
        self._failed: list[_Attempt] = []
        #: The attempts that have been decoded, or counted as lost.
        self._settled: list[_Attempt] = []
        self._decoded: list[Decoded] = []

    @property
    def oldest(self) -> float:
        """The first sample that may still be needed."""
        attempts = filter(None, [self._current, *self._failed])
        times: list[float] = [self._position - self._searcher.latency - BLOCK]
        times += [c.time for c in self._candidates] + [a.track.start for a in attempts]
        return min(times) - (2 * EARLIEST + OPENING.size) * self._period

    def advance(self) -> Iterator[Decoded]:
        """Do all that the samples so far allow. Call `uncover` for each packet before going on."""
        history = self._history
        while True:
            if attempt := self._current:
                if not history.has(attempt.end + self._period / 8):
                    return
                self._current = None
                if attempt.header:
                    yield from self._read_body(attempt, attempt.header)
                else:
                    self._read_header(attempt)
            elif self._candidates:
                soon = min(c.time for c in self._candidates) + PREAMBLE_SYMBOLS * self._period
                best = max((c for c in self._candidates if c.time < soon), key=lambda c: c.strength)
                if not history.has(best.time + (LATEST + OPENING.size + 1) * self._period):
                    return
                self._candidates.remove(best)
                self._frame(best)
            elif not self._search():
                return

    def uncover(self, packet: Decoded) -> None:
        """Look again at whatever lay under a packet that has been subtracted."""
        start, end = packet.track.start, packet.end
        # Another SF's packet is only noise to this one, so it matters only if strong and long.
        if packet.track.sf != self.sf and (packet.snr_db < 0 or end - start < 8 * self._period):
            return
        again = max(int(start) - OPENING.size * self._period, self._history.start)
        if again < self._position:
            self._end_stream()
            self._candidates = [c for c in self._candidates if c.time < start]
            self._origin = self._position = again
        self._tried = []
        for attempt in [a for a in self._failed if a.track.start < end and start < a.end]:
            self._failed.remove(attempt)
            track = attempt.lock.track
            middle = track.time(PREAMBLE_SYMBOLS // 2)
            self._candidates.append(Candidate(middle, track.frequency * OVERSAMPLING, 0))

    def close(self) -> None:
        """Count the failures that were still waiting for another chance."""
        self._expire(float("inf"))

    def _search(self) -> bool:
        """Give the searcher a block, if there is one."""
        history, stop = self._history, (self._position // BLOCK + 1) * BLOCK
        if self._origin is None or not history.has(stop):
            return False
        self._expire(self._position - self._searcher.latency - EARLIEST * self._period)
        if self._position >= history.end:
            self._end_stream()
        else:
            self._take(self._searcher.push(history.conditioned(self._position, stop)), self._origin)
            self._position = stop
        return True

    def _end_stream(self) -> None:
        if self._origin is not None:
            self._take(self._searcher.finish(), self._origin)
        self._origin = None

    def _take(self, found: list[Candidate], origin: int) -> None:
        self._candidates += [c._replace(time=origin + float(c.time)) for c in found]

    def _frame(self, candidate: Candidate) -> None:
        rest = _REST * self._period
        self._tried = [c for c in self._tried if abs(c.time - candidate.time) < 4 * rest]
        for other in self._tried:
            apart = candidate.time - other.time
            if (
                abs(apart) < rest
                and abs((apart + self._period / 2) % self._period - self._period / 2) < 3
                and abs(candidate.frequency - other.frequency) * 2**self.sf < 0.75
                and candidate.strength < _GROWTH * other.strength
            ):
                return
        self._tried.append(candidate)
        self._tally.candidates += 1
        if lock := lock_on(self._history, self.sf, candidate):
            seen = [attempt.lock.track for attempt in (*self._settled, *self._failed)]
            if not any(_same(lock.track, track) for track in seen):
                self._current = _Attempt(lock, lock.track)

    def _read_header(self, attempt: _Attempt) -> None:
        symbols = despread(self._history, attempt.track, BODY_START, CODEWORDS)
        attempt.track = refine(attempt.track, symbols, OPENING)
        symbols = despread(self._history, attempt.track, BODY_START, CODEWORDS)
        attempt.header, attempt.foreign = read_header(symbols, self.sf)
        if attempt.header:
            self._current = attempt
        else:
            self._failed.append(attempt)

    def _read_body(self, attempt: _Attempt, header: Header) -> Iterator[Decoded]:
        format = header.format
        track, symbols = follow(
            self._history, attempt.track, header.symbols, 2**format.index_bits,
            header.opening(), 2**format.psk_bits,
        )  # fmt: skip
        blocks = read_body(symbols, header)
        if not blocks:
            self._failed.append(attempt)
            return
        self._settled.append(attempt)
        # An echo, a spur, or what subtraction left of a packet decodes as that packet again.
        twins = [p for p in self._decoded if abs(track.start - p.track.start) < self._period]
        payloads = {
            user: payload
            for user, block in enumerate(blocks)
            if (payload := header.unseal(block, user)) is not None
            and not any(twin.payloads.get(user) == payload for twin in twins)
        }
        if payloads:
            self._tally.failed_crcs += format.users - len(blocks)
            snr_db = cancel(self._history, track, Frame.of_blocks(header, blocks))
            self._decoded.append(Decoded(track, header, payloads, snr_db))
            yield self._decoded[-1]

    def _expire(self, before: float) -> None:
        """Count the failures that no packet still to be found can overlap."""
        for attempt in list(self._failed):
            if attempt.end < before:
                self._failed.remove(attempt)
                self._count(attempt)
        start = self._history.start
        self._settled = [attempt for attempt in self._settled if attempt.end > start]
        self._decoded = [packet for packet in self._decoded if packet.end > start]

    def _count(self, attempt: _Attempt) -> None:
        """Count a failure, unless it is chance or the shadow of another packet."""
        lock, tally, start = attempt.lock, self._tally, attempt.track.start
        opening = OPENING.size * self._period
        rivals = [a for a in self._failed if a.lock.certain and a.merit > attempt.merit]
        for other in self._settled + rivals:
            # A strong packet raises shadows at any frequency, but seldom ones with a sound header.
            end = other.track.start + opening if attempt.header else other.end - opening
            if other.track.start - opening < start < end:
                return
        cut = self._history.closed and bool(attempt.end > self._history.end + self._period / 2)
        if attempt.header and lock.coherence > 0.5:
            tally.cut_off += cut
            tally.failed_crcs += not cut
        elif cut and lock.coherence > 0.75:
            tally.cut_off += 1
        elif lock.certain:
            tally.unknown_headers += attempt.foreign
            tally.failed_headers += not attempt.foreign
        else:
            return
        self._settled.append(attempt)


def _same(one: Track, other: Track) -> bool:
    return (
        abs(one.start - other.start) < OVERSAMPLING / 2
        and abs(one.frequency - other.frequency) * one.period < 0.25
    )
