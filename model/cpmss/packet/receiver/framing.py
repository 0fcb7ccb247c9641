"""From a candidate to the start of a packet, by coherent correlation with its opening."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...arrays import Complexes
from ...fixed.search_spec import OVERSAMPLING
from ..format.frame import MIN_INDEX_BITS, OPENING, PREAMBLE_SYMBOLS
from .history import History
from .search import Candidate
from .tracking import Track, despread, refine

#: A packet may start from this many symbols before its candidate's time, to this many after.
EARLIEST, LATEST = 28, 1
CODEWORDS = 2**MIN_INDEX_BITS
#: The least coherent energy over N0 in an opening, before and after its track is refined.
_FIRST_LOOK, _SECOND_LOOK = 20, 28
#: No symbol counts for more, so that a few strong ones cannot pass for a preamble.
_LIMIT = 3.0
_BINS = 64


@dataclass(frozen=True)
class Lock:
    """A preamble and sync word.

    Attributes:
        coherence: The share of the symbols' energy that adds up in phase. It is about 0.8 for
            the weakest packets, and lower for chance matches.
        sync: The sync word's amplitude over the preamble's.
    """

    track: Track
    coherence: float
    sync: float

    @property
    def certain(self) -> bool:
        """Whether this is a packet beyond doubt, even if it does not decode."""
        return self.coherence > 0.65 and self.sync > 0.6


def lock_on(history: History, sf: int, candidate: Candidate) -> Lock | None:
    """The opening that best explains a candidate, if any does."""
    track = Track(sf, candidate.time, candidate.frequency / OVERSAMPLING)
    track = replace(track, start=track.time(-EARLIEST))
    starts = np.arange(EARLIEST + LATEST + 1)[:, None]
    symbols = despread(history, track, EARLIEST + LATEST + OPENING.size, CODEWORDS)
    openings = _limited(symbols.correlations)[starts + np.arange(OPENING.size), OPENING]
    energies = np.abs(fft.fft(openings, _BINS)) ** 2 / OPENING.size
    start, peak = divmod(int(energies.argmax()), _BINS)
    if energies[start, peak] < _FIRST_LOOK:
        return None

    # The phase from symbol to symbol gives the frequency only up to a multiple of the symbol rate.
    turn = (peak / _BINS + 0.5) % 1 - 0.5
    turns = [turn] if abs(turn) < 0.3 else [turn, turn - np.sign(turn)]
    tracks = [Track(sf, track.time(start), track.frequency + t / track.period) for t in turns]
    looks = [(each, despread(history, each, OPENING.size, CODEWORDS)) for each in tracks]
    track, symbols = max(looks, key=lambda look: abs(look[1].known(OPENING).sum()))
    track = refine(track, symbols, OPENING)
    values = _limited(despread(history, track, OPENING.size, CODEWORDS).known(OPENING))
    energy = abs(values.sum()) ** 2 / OPENING.size
    if energy < _SECOND_LOOK:
        return None
    preamble, sync = values[:PREAMBLE_SYMBOLS].mean(), values[PREAMBLE_SYMBOLS:].mean()
    heard = np.count_nonzero(values) / values.size
    coherence = energy / heard / np.sum(np.abs(values) ** 2)
    return Lock(track, float(coherence), float((sync / preamble).real))


def _limited(correlations: Complexes) -> Complexes:
    return correlations * (_LIMIT / np.maximum(np.abs(correlations), _LIMIT))
