"""The Viterbi algorithm: add-compare-select, and traceback."""

from __future__ import annotations

import numpy as np

from ..arrays import Ints, Reals
from . import LANES
from .lanes import load, splat, store
from .rows import (
    kernel,
    larger,
)


@kernel("f4[:, ::1], intp[::1], intp, f4[:, ::1]")
def viterbi(metrics: Reals, outputs: Ints, step_bits: int, scores: Reals) -> None:
    """Fill each row of path metrics, `scores`, from the one before, for at least `LANES` states.

    The code is linear. So the symbols of `LANES` registers in a row are one symbol XOR a fixed
    pattern, and the metrics are laid out once a step for each such first symbol.
    """
    states, symbols = scores.shape[1], metrics.shape[1]
    laid, spread = np.empty((symbols, LANES), np.float32), np.empty(outputs.size, np.float32)
    for step in range(len(scores) - 1):
        row, before = metrics[step], scores[step]
        for symbol in range(symbols):
            for number in range(LANES):
                laid[symbol, number] = row[np.uintp(symbol ^ outputs[number])]
        for register in range(outputs.size):
            spread[register] = before[np.uintp(register >> step_bits)]
        for state in range(0, states, LANES):
            best = splat(-np.inf)
            for register in range(state, outputs.size, states):
                best = larger(best, load(spread, register) + load(laid, outputs[register] * LANES))
            store(scores, (step + 1) * states + state, best)


@kernel("f4[:, ::1], intp[::1], intp, f4[:, ::1], intp, intp")
def trace_back(
    metrics: Reals, outputs: Ints, step_bits: int, scores: Reals, steps: int, state: int
) -> Ints:
    """The registers of the best path that reaches this state in so many steps."""
    path = np.empty(steps, np.intp)
    for step in range(steps - 1, -1, -1):
        best, path[step] = -np.inf, state
        for register in range(state, outputs.size, scores.shape[1]):
            total = scores[step, register >> step_bits] + metrics[step, outputs[register]]
            if total > best:
                best, path[step] = total, register
        state = path[step] >> step_bits
    return path
