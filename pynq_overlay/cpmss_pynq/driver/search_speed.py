"""Timing the searcher over its whole range. Every timed word is checked."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from cpmss import Modem

from ..project.boards import Board
from .timed_words import time_words

#: The transfers in a timed stream, and the samples in each, which are as `receive` sends them.
TRANSFERS, TRANSFER_SAMPLES = 2, 2**13


@dataclass(frozen=True)
class SearchSpeed:
    """The searcher's speed.

    Attributes:
        chips_per_second: By the wall clock.
        clocks_per_chip: By the core's counters, with the filling and draining of each transfer.
        projected_chips_per_second: That count at the clock of the board to project to.
        checked, mismatches: Words compared with the bit-true model, and those that differed.
    """

    build: dict[str, Any]
    chips_per_second: float
    clocks_per_chip: float | None
    projected_chips_per_second: float | None
    checked: int
    mismatches: int


def time_search(modem: Modem, seconds: float, seed: int, board: Board | None) -> SearchSpeed:
    """Search noise for at least `seconds`, at a threshold so low that every word is a candidate."""
    spec = modem.searcher_spec()
    settings = replace(spec.settings(), threshold=0)
    shape = TRANSFERS, TRANSFER_SAMPLES // spec.period * spec.period, 2
    blocks = np.random.default_rng(seed).normal(0, 1000, shape).astype(np.int16)
    before = modem.counters["searcher"].copy()
    calls, spent, *words = time_words(
        modem, "searcher", lambda m: m.search_words(blocks, settings), seconds
    )
    clocks = spec.clocks_per_chip(modem.counters["searcher"] - before)
    chips = calls * shape[0] * shape[1] // spec.period * spec.chips
    projected = board.clock_mhz * 1e6 / clocks if board and clocks else None
    return SearchSpeed(asdict(spec), chips / spent, clocks, projected, *words)
