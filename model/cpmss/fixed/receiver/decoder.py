"""From pooled correlations to bytes: the costs, Viterbi's algorithm, and the order of the tries."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...arrays import Ints
from ...packet.format.code import Code, outputs
from .despreader import magnitudes
from .spec import BARRED, LANES, MARGIN_BITS, POOL_BITS, STATE_BITS, SURVIVOR_BITS, Metric

STATES = 2**STATE_BITS


def symbol_costs(rows: Ints, metric: Metric) -> Ints:
    """For each step, how unlikely each symbol is, from 0 to 31."""
    i, q, limit = rows[..., 0], rows[..., 1], 2 ** (POOL_BITS - 1) - 1
    if metric == Metric.MAGNITUDE:
        return 2 * limit + 1 - magnitudes(rows)
    if metric == Metric.PSK:
        return limit - np.stack([i, q, -q, -i], axis=-1).reshape(len(rows), -1)
    return limit - i


def tries(code: Code, rows: Ints, size: int, metric: Metric, blind: bool) -> Iterator[bytes]:
    """The two likeliest blocks of `size` bytes; then, if `blind`, the best that needs no phase."""
    costs = symbol_costs(rows, metric)
    block, turn = viterbi(code, costs, size)
    yield block
    yield viterbi(code, costs, size, turn)[0]
    if blind:
        yield viterbi(code, symbol_costs(rows, Metric.MAGNITUDE), size)[0]


def viterbi(
    code: Code, costs: Ints, size: int, barred: tuple[int, int] | None = None
) -> tuple[bytes, tuple[int, int]]:
    """The cheapest block, and its closest decision: the step, and the state that it came from.

    With those two `barred`, the block is the second cheapest, though a code of less memory than
    `STATE_BITS` can miss one that differs in its last few bits. A step's bits are settled by the
    cheapest path of a few steps later, as many as `SURVIVOR_BITS` hold.
    """
    sources, symbols = _branches(code)
    steps, states = len(costs), np.arange(STATES)
    totals = np.full((steps + 1, STATES), BARRED, np.int16)
    totals[0, 0] = 0
    choices, costs = np.zeros((steps, STATES), np.intp), costs.astype(np.int16)
    for step, row in enumerate(costs):
        if barred and barred[0] == step > 0:
            totals[step, barred[1]] = totals[step].max() + BARRED
        sums = totals[step].take(sources) + row.take(symbols)
        choices[step] = sums.argmin(axis=1)
        reached = sums[states, choices[step]]
        totals[step + 1] = reached - reached.min()
    leaders = totals[1:].argmin(axis=1)
    leaders[-1] = totals[-1, :: 2**code.memory].argmin() << code.memory

    def back(step: Ints, state: Ints) -> Ints:
        return sources[state, choices[step, state]]

    targets, depth = np.arange(steps), SURVIVOR_BITS // code.step_bits
    at = np.minimum(targets + depth - 1, steps - 1)
    settled = leaders[at]
    for _ in range(depth - 1):
        settled = np.where(at > targets, back(at, settled), settled)
        at = np.maximum(at - 1, targets)
    bits = settled[:, None] >> np.arange(code.step_bits - 1, -1, -1) & 1
    block = np.packbits(bits.astype(np.uint8).ravel()[: 8 * size]).tobytes()

    path = np.full(steps + 1, leaders[-1])
    for step in reversed(range(steps)):
        path[step] = sources[path[step + 1], choices[step, path[step + 1]]]
    rows, ends = targets[:, None], path[1:]
    sums = np.sort(totals[rows, sources[ends]] + costs[rows, symbols[ends]], axis=1)
    closest = int(np.minimum(sums[:, 1] - sums[:, 0], 2**MARGIN_BITS - 1).argmin())
    return block, (closest, int(path[closest]))


@lru_cache(maxsize=8)
def _branches(code: Code) -> tuple[Ints, Ints]:
    """For each state, those that lead to it and the symbols on the way. The first wins a tie."""
    registers = np.arange(STATES)[:, None] | np.arange(2**code.step_bits) << STATE_BITS
    sources = registers >> code.step_bits
    order = np.argsort(sources % (STATES // LANES), axis=1, kind="stable")
    registers = np.take_along_axis(registers, order, axis=1)
    table = outputs(code.generator)
    return registers >> code.step_bits, table[registers % table.size]
