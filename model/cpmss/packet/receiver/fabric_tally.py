"""What the host adds to the receiver core's counters, so that they name the right cause."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from ...arrays import Complexes
from ..format.frame import MAX_PAYLOAD_BYTES, MIN_INDEX_BITS, PacketFormat
from .causes import Causes
from .lookout import Lookout, Sighting
from .results import Packet

#: Only packets that overlap can end within so many symbols, and `_SLACK` more on each side.
APART_SYMBOLS = 32
#: The core reports a body within so many symbols of its end, and an echo is less than one late.
_SLACK = 3


class CrcFailures:
    """Leaves out the failures that came as a good packet ended, which are its echoes'.

    The core follows each path of a packet by itself, and its counter does not say whose body
    failed. Times are in symbol periods, and `symbol` is the input samples in one.
    """

    def __init__(self, symbol: float) -> None:
        self._symbol = symbol
        #: The last reply's span and failures. They wait, since the next may bring their packet.
        self._first = self._last = self._failures = 0
        #: When each recent packet ended, and how many of its users are missing.
        self._ends: list[tuple[float, int]] = []

    def push(self, periods: int, failures: int, packets: Iterable[Packet]) -> int:
        """Take a reply, and give the true failures of the one before."""
        heard = Counter((p.start_sample + p.samples, p.format.users) for p in packets)
        self._ends += [(end / self._symbol, users - n) for (end, users), n in heard.items()]
        self._ends = [each for each in self._ends if each[0] > self._first - _SLACK]
        missing = [users for end, users in self._ends if end < self._last + _SLACK]
        true = self._failures
        if missing and self._last - self._first <= APART_SYMBOLS + 1:
            true = min(true, sum(missing))
        self._first, self._last, self._failures = self._last, self._last + periods, failures
        return true


class Diagnosis:
    """Watches the whole band, as the core cannot, until a packet shows that the options are right.

    From then on it costs the processor nothing.
    """

    def __init__(self, causes: Causes, samples_per_chip: float, wanted: bool) -> None:
        (sf,), self._causes = causes.max_offsets, causes
        self._lookout = Lookout(samples_per_chip, [sf]) if wanted else None
        self._sightings: list[Sighting] = []
        # A preamble's packet may yet come for as long as the longest lasts, and is then in flight.
        slowest = PacketFormat(sf, "noma", "robust", MIN_INDEX_BITS)
        self._patience = 2 * slowest.symbols(MAX_PAYLOAD_BYTES) * slowest.chips

    def push(self, piece: Complexes) -> None:
        if lookout := self._lookout:
            self._sightings += lookout.push(piece)
            lookout.forget(math.inf)
            self._count(lookout.oldest - self._patience)

    def end(self, before: float = math.inf) -> None:
        """Stop, and count what was seen before this time in chips."""
        if lookout := self._lookout:
            self._sightings += lookout.look()
            self._count(before)
            self._lookout = None

    def _count(self, before: float) -> None:
        while self._sightings and self._sightings[0].time < before:
            self._causes.count(self._sightings.pop(0))
