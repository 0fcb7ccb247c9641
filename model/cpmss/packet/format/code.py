"""Convolutional codes that give one whole symbol a step, and their list Viterbi decoder."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import Ints, Reals
from ...kernels import LANES, compiled


@dataclass(frozen=True)
class Code:
    """A shift register that takes `step_bits` bits a step, and is flushed with zeros (zero-tail).

    A step's symbol is the XOR of `generator[j]` over the register's set bits j, the newest being
    bit 0.
    """

    step_bits: int
    generator: tuple[int, ...]

    @property
    def memory(self) -> int:
        return len(self.generator) - self.step_bits

    def steps(self, size: int) -> int:
        """The symbols that `size` bytes take, with the tail."""
        return -(-(8 * size + self.memory) // self.step_bits)

    def encode(self, block: bytes) -> Ints:
        bits = np.zeros(self.memory + self.steps(len(block)) * self.step_bits, np.uint8)
        bits[self.memory :][: 8 * len(block)] = np.unpackbits(np.frombuffer(block, np.uint8))
        registers = np.lib.stride_tricks.sliding_window_view(bits, len(self.generator))
        return np.bitwise_xor.reduce(registers[:: self.step_bits] * self.generator[::-1], axis=1)

    def decode(self, metrics: Reals, size: int, paths: int) -> Iterator[bytes]:
        """The `paths` likeliest blocks of `size` bytes, best first, each found when asked for.

        `metrics[t, s]` is the soft metric, or log-likelihood, of symbol s at step t. The forward
        pass keeps every state's path metric. Each further path then leaves an earlier one at a
        single branch, and is traced back from there along the survivors.
        """
        trellis = _Trellis(self, metrics, size)
        # The loss against the best path, a tie-breaker, and the registers from the detour onwards.
        queue: list[tuple[float, int, Ints]] = [(0.0, 0, np.zeros(0, np.intp))]
        places = np.arange(self.step_bits - 1, -1, -1)
        for rank in range(paths):
            if not queue:
                return
            loss, _, ending = heapq.heappop(queue)
            path = trellis.trace_back(ending)
            bits = (path[:, None] >> places & 1).astype(np.uint8).ravel()
            yield np.packbits(bits[: 8 * size]).tobytes()
            detours = trellis.detours(path, path.size - ending.size, paths - rank - 1)
            for order, (cost, step, register) in enumerate(detours, rank * paths + 1):
                heapq.heappush(queue, (loss + cost, order, np.append(register, path[step + 1 :])))


@lru_cache(maxsize=8)
def outputs(generator: tuple[int, ...]) -> Ints:
    """The symbol for each value of the register."""
    table = np.zeros(1, np.intp)
    for entry in generator:
        table = np.concatenate([table, table ^ entry])
    return table


class _Trellis:
    """A path is the register at each step; a state is the register's newest `memory` bits."""

    def __init__(self, code: Code, metrics: Reals, size: int) -> None:
        self._code, self._outputs = code, outputs(code.generator)
        self._metrics = (metrics - metrics.max(axis=1, keepdims=True)).astype(np.float32, "C")
        if self._metrics.shape[1] < 2 ** max(code.generator).bit_length():
            raise ValueError("the metrics lack some of the code's symbols")
        states, branches = 2**code.memory, 2**code.step_bits
        self._oldest = np.arange(branches, dtype=np.intp) << code.memory
        # Zeros fill the last step, and they too are known.
        padding = len(metrics) * code.step_bits - 8 * size - code.memory
        self._invalid_last = np.arange(branches) % 2**padding > 0
        self._best_into: dict[tuple[int, int], int] = {}
        self._path_metrics = np.full((len(metrics), states), -np.inf, np.float32)
        self._path_metrics[0, 0] = 0
        self._loops = compiled() if states >= LANES else None
        self._tables = self._metrics, self._outputs, code.step_bits, self._path_metrics
        if self._loops:
            self._loops.viterbi(*self._tables)
            return
        for step, row in enumerate(self._metrics[:-1]):
            totals = row.take(self._outputs)
            totals += self._path_metrics[step].repeat(branches)
            totals.reshape(branches, states).max(axis=0, out=self._path_metrics[step + 1])

    def _into(self, steps: Ints, states: Ints) -> tuple[Ints, Reals]:
        """For each step, the registers that end in its state, and the best metric through each."""
        registers, rows = states[:, None] | self._oldest, steps[:, None]
        totals = self._path_metrics[rows, registers >> self._code.step_bits]
        totals += self._metrics[rows, self._outputs[registers]]
        if steps[-1] == len(self._metrics) - 1:
            totals[-1, self._invalid_last] = -np.inf
        return registers, totals

    def trace_back(self, ending: Ints) -> Ints:
        """Traceback: the best path with this ending."""
        state = int(ending[0]) >> self._code.step_bits if ending.size else 0
        if self._loops:
            if not ending.size:  # the kernel does not know which last branches are invalid
                registers, totals = self._into(np.array([len(self._metrics) - 1]), np.array([0]))
                return self.trace_back(registers[0, [totals.argmax()]])
            steps = len(self._metrics) - ending.size
            return np.concatenate([self._loops.trace_back(*self._tables, steps, state), ending])
        backwards = []
        for step in range(len(self._metrics) - ending.size - 1, -1, -1):
            if (step, state) not in self._best_into:
                registers, totals = self._into(np.array([step]), np.array([state]))
                self._best_into[step, state] = int(registers[0, totals.argmax()])
            backwards.append(self._best_into[step, state])
            state = backwards[-1] >> self._code.step_bits
        return np.concatenate([np.array(backwards[::-1], np.intp), ending])

    def detours(self, path: Ints, before: int, count: int) -> list[tuple[float, int, int]]:
        """The cheapest ways to leave the path's first steps: the cost, step and register."""
        if not before:
            return []
        registers, totals = self._into(np.arange(before), path[:before] % 2**self._code.memory)
        costs = totals.max(axis=1, keepdims=True) - totals
        costs[registers == path[:before, None]] = np.inf
        cheapest = np.argsort(costs, axis=None, kind="stable")[:count]
        return [
            (float(costs.flat[at]), int(at) >> self._code.step_bits, int(registers.flat[at]))
            for at in cheapest
            if np.isfinite(costs.flat[at])
        ]
