"""What the host adds to the receiver core's counters, so that they name the right cause."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from ...arrays import Complexes
from ..format.frame import MAX_PAYLOAD_BYTES, MIN_INDEX_BITS, PacketFormat
from .band_monitor import BandMonitor, StrongPreamble
from .causes import Causes
from .results import Packet

#: Two packets that end within this many symbols, and `_SLACK` more on each side, must overlap.
APART_SYMBOLS = 32
#: The core reports a body within this many symbols of its end; an echo is under a symbol late.
_SLACK = 3


class CrcFailures:
    """Discounts the CRC failures that coincide with the end of a good packet: they are its echoes.

    The core demodulates each multipath component separately, and its counter does not say whose
    body failed. Times are in symbol periods, and `symbol` is the input samples in one.
    """

    def __init__(self, symbol: float) -> None:
        self._symbol = symbol
        #: The last reply's span and failures. They wait, since the next may bring their packet.
        self._first = self._last = self._failures = 0
        #: When each recent packet ended, and how many of its users are missing.
        self._ends: list[tuple[float, int]] = []

    def push(self, periods: int, failures: int, packets: Iterable[Packet]) -> int:
        """Take a reply, and give the true failures of the one before."""
        received = Counter((p.start_sample + p.samples, p.format.users) for p in packets)
        self._ends += [(end / self._symbol, users - n) for (end, users), n in received.items()]
        self._ends = [each for each in self._ends if each[0] > self._first - _SLACK]
        missing = [users for end, users in self._ends if end < self._last + _SLACK]
        true = self._failures
        if missing and self._last - self._first <= APART_SYMBOLS + 1:
            true = min(true, sum(missing))
        self._first, self._last, self._failures = self._last, self._last + periods, failures
        return true


class Diagnosis:
    """Runs a band monitor on the host, as the core has none, until the first packet arrives.

    A packet shows that the options are right, so from then on this costs the processor nothing.
    """

    def __init__(self, causes: Causes, samples_per_chip: float, wanted: bool) -> None:
        (sf,), self._causes = causes.max_offsets, causes
        self._monitor = BandMonitor(samples_per_chip, [sf]) if wanted else None
        self._preambles: list[StrongPreamble] = []
        # Before a preamble counts as missed, allow twice the longest packet: to end, and to be
        # delivered.
        slowest = PacketFormat(sf, "noma", "robust", MIN_INDEX_BITS)
        self._timeout_chips = 2 * slowest.symbols(MAX_PAYLOAD_BYTES) * slowest.chips

    def push(self, piece: Complexes) -> None:
        if monitor := self._monitor:
            self._preambles += monitor.push(piece)
            monitor.forget(math.inf)
            self._count(monitor.oldest - self._timeout_chips)

    def end(self, before: float = math.inf) -> None:
        """Stop, and count what was seen before this time in chips."""
        if monitor := self._monitor:
            self._preambles += monitor.scan()
            self._count(before)
            self._monitor = None

    def _count(self, before: float) -> None:
        while self._preambles and self._preambles[0].time < before:
            self._causes.count(self._preambles.pop(0))
