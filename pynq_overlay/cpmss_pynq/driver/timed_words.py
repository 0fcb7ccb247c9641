"""Timing a core, and comparing every word with the bit-true model's."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cpmss import Modem
from cpmss.device.modem import is_modelled, model_of


class TimedWords(NamedTuple):
    calls: int
    seconds: float
    checked: int
    mismatches: int


def time_words(
    modem: Modem, kind: str, run: Callable[[Modem], Iterable[np.ndarray]], seconds: float
) -> TimedWords:
    """Call `run` for at least `seconds`. Running the model and comparing are not timed."""
    expected = np.concatenate(list(run(model_of(modem))))
    spent, calls, mismatches = 0.0, 0, 0
    while not calls or spent < seconds:
        start = time.perf_counter()
        pieces = list(run(modem))
        spent, calls = spent + time.perf_counter() - start, calls + 1
        found = np.concatenate(pieces)
        same = found.shape == expected.shape
        mismatches += int(np.count_nonzero(found != expected)) if same else expected.size
    compared = (calls * expected.size, mismatches) if is_modelled(modem, kind) else (0, 0)
    return TimedWords(calls, spent, *compared)
