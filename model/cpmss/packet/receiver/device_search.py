"""Acquisition on a device: the searcher core, or its bit-true model, as a `Searcher`."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import IQ, Complexes, Words, as_complex64
from ...errors import InputError
from ...fixed.search_spec import CANDIDATES, NOISE_SUM
from ...spool import Cutter
from .history import BLOCK
from .search import Candidate

if TYPE_CHECKING:
    from ...device.modem import Modem

#: Conditioned samples have power 1, and peaks below 10.
SCALE = 2048


class DeviceSearcher:
    """Sends transfers of whole symbol periods, and reads each one's words during the next.

    So on a board the fabric searches while the processor conditions samples. The model has the same
    latency, which is why every device gives the same packets.
    """

    def __init__(self, modem: Modem, sf: int, max_offset: float) -> None:
        self._modem, self._spec = modem, modem.searcher_spec()
        if sf != self._spec.sf:
            raise InputError(
                f"this searcher was built for SF {self._spec.sf} alone and cannot search SF {sf}; "
                "build it for that SF, or search in floating point"
            )
        self._settings = self._spec.settings(max_offset)
        size = BLOCK // self._spec.period * self._spec.period
        self.latency = 2 * size
        self._cutter = Cutter([size], as_complex64)
        self._waiting: deque[IQ] = deque()
        self._replies: Iterator[Words] | None = None
        self._symbols, self._dropped_before = 0, modem.counters["searcher"]["dropped"]

    @property
    def dropped(self) -> int:
        """The candidates for which the core's output has had no room."""
        return self._modem.counters["searcher"]["dropped"] - self._dropped_before

    def push(self, samples: Complexes) -> list[Candidate]:
        found = []
        for piece in self._cutter.push(samples):
            self._waiting.append(quantised(piece))
            if self._replies is None:
                self._replies = self._modem.search_words(self._transfers(), self._settings)
            else:
                found += self._read(next(self._replies))
        return found

    def finish(self) -> list[Candidate]:
        rest = self._cutter.rest()
        if rest.size:
            self._waiting.append(quantised(rest))
        replies = self._replies or self._modem.search_words(self._transfers(), self._settings)
        found = [candidate for words in replies for candidate in self._read(words)]
        self._replies, self._symbols = None, 0
        return found

    def _transfers(self) -> Iterator[IQ]:
        while self._waiting:
            yield self._waiting.popleft()

    def _read(self, words: Words) -> list[Candidate]:
        start = (self._symbols - 1) * self._spec.period
        self._symbols += len(words) // CANDIDATES
        # The core's time wraps after 2**32 samples.
        return [
            Candidate(start + (time - start) % 2**32, at / self._spec.bin_cells, level / NOISE_SUM)
            for time, at, level in words[words["strength"] > 0].tolist()
        ]


def quantised(samples: Complexes) -> IQ:
    """Conditioned samples as the core takes them."""
    parts = np.rint(samples.astype(np.complex64).view(np.float32) * SCALE)
    return parts.clip(-(2**15), 2**15 - 1).astype(np.int16).reshape(-1, 2)
