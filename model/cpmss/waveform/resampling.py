"""A polyphase resampler for any ratio, and fast phasors for an NCO."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..arrays import Complexes, Reals, windows
from ..kernels import LANES, compiled

#: The finest step in time, as a share of the period of the filter's cut-off.
_PHASES = 2048
#: How many products are formed at once; they should stay in the cache.
_PRODUCTS = 2**15
_KAISER_BETA = 5.65  # 60 dB


class Resampler:
    """Output n is the input at `start + n·step` samples. The input is zero beyond its ends.

    The filter is flat up to `passband` cycles an input sample, and 60 dB down wherever an alias or
    an image would fall into that band. The output does not depend on the block sizes.

    With `fast` it uses the compiled kernel if there is one, which rounds differently.
    """

    def __init__(
        self, step: float, passband: float, start: float = 0.0, fast: bool = False
    ) -> None:
        self._step, self._start = step, start
        cutoff = 0.5 / max(step, 1)
        reach = math.ceil(0.91 / (cutoff - passband))
        self._taps = _taps(round(cutoff, 6), reach)
        self._adder = np.tile(np.eye(2, dtype=np.float32), (2 * reach, 1))
        self._reach, self._loops = reach, compiled() if fast else None
        if self._loops:
            self._taps = np.pad(self._taps, ((0, 0), (0, -4 * reach % LANES)))
        self._batch = max(1, min(2048, _PRODUCTS // (2 * reach)))
        self._made = 0
        #: The input still needed, and the number of its first sample.
        self._first = min(0, math.floor(start) - reach)
        self._held = np.zeros(-self._first, np.complex64)

    def push(self, samples: Complexes) -> Complexes:
        """The outputs that these samples complete, as complex64."""
        self._held = np.concatenate([self._held, samples.astype(np.complex64, copy=False)])
        made = np.concatenate([np.zeros(0, np.complex64), *self._batches()])
        needed = math.floor(self._start + self._made * self._step) - self._reach
        spent = min(max(0, needed - self._first), self._held.size)
        self._held, self._first = self._held[spent:], self._first + spent
        return made

    def finish(self, total: int | None = None) -> Complexes:
        """The rest: up to the input's end, or enough to make `total` outputs in all."""
        end = self._first + self._held.size
        if total is None:
            total = math.ceil((end - self._start) / self._step)
        left = max(0, total - self._made)
        last = self._start + (total + self._batch) * self._step + self._reach + 2
        return self.push(np.zeros(max(0, math.ceil(last) - end), np.complex64))[:left]

    def _batches(self) -> Iterator[Complexes]:
        width, held = 2 * self._reach, self._held
        if self._loops:  # the kernel also reads the samples under the taps' padding
            held = np.concatenate([held, np.zeros(LANES, np.complex64)])
        while True:
            origin = self._start + self._made * self._step
            offset = math.floor(origin) - self._first - self._reach + 1
            if offset + int((self._batch - 1) * self._step + origin % 1) + width > self._held.size:
                return
            self._made += self._batch
            yield self._filter(held[offset:], origin % 1)

    def _filter(self, samples: Complexes, start: float) -> Complexes:
        if self._loops:
            made = np.empty(self._batch, np.complex64)
            self._loops.resample(samples, start, self._step, self._taps, made)
            return made
        times = np.arange(self._batch) * self._step + start
        whole = times.astype(np.intp)
        phases = ((times - whole) * (len(self._taps) - 1) + 0.5).astype(np.intp)
        rows = windows(samples, 2 * self._reach)[whole].view(np.float32)
        rows *= self._taps.take(phases, axis=0)
        return (rows @ self._adder).view(np.complex64).ravel()


def resample(
    samples: Complexes, step: float, passband: float, count: int, start: float = 0.0
) -> Complexes:
    """The first `count` outputs of a `Resampler`."""
    resampler = Resampler(step, passband, start)
    return np.concatenate([resampler.push(samples), resampler.finish(count)])[:count]


def phasors(cycles: Reals) -> Complexes:
    """exp(2πj·cycles) as complex64, several times faster than `np.exp`."""
    angles = (cycles - np.rint(cycles)).astype(np.float32)
    angles *= np.float32(2 * np.pi)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


@lru_cache(maxsize=8)
def _taps(cutoff: float, reach: int) -> Reals:
    """A Kaiser-windowed sinc, for I and for Q, with a row for each fraction of a sample."""
    fractions = np.linspace(0, 1, math.ceil(_PHASES * cutoff) + 1)
    t = np.arange(1 - reach, reach + 1) - fractions[:, None]
    taps = np.sinc(2 * cutoff * t) * np.i0(_KAISER_BETA * np.sqrt(1 - (t / reach) ** 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32).repeat(2, axis=1)
