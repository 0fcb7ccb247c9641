"""The buffer of the channel's recent samples, from which decoded packets are subtracted."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Complexes, Reals
from .conditioning import GAIN_SAMPLES, MARGIN, condition

BLOCK = 2**13
#: Conditioned blocks are kept up to this many, and otherwise computed again.
_CACHED_BLOCKS = 128
_SPIKE = 10


class History:
    """Samples by their index in the stream, plain or conditioned. Any outside it read as zero.

    Attributes:
        start: The first sample that it still holds.
        end: How many samples have come.
        closed: Whether the stream has ended.
    """

    def __init__(self, passband: float) -> None:
        self.start = self.end = 0
        self.closed = False
        self._passband = passband
        self._plain: dict[int, Complexes] = {}
        self._conditioned: dict[int, tuple[Complexes, Reals]] = {}

    def append(self, samples: Complexes) -> None:
        for number, inside, outside in _spans(self.end, self.end + samples.size, BLOCK):
            if number not in self._plain:
                self._plain[number] = np.zeros(BLOCK, np.complex64)
            self._plain[number][inside] = samples[outside]
        self.end += samples.size

    def has(self, stop: float) -> bool:
        """Whether enough samples have come to condition all those before `stop`."""
        return self.closed or -(-stop // BLOCK) * BLOCK + MARGIN <= self.end

    def forget(self, before: float) -> None:
        while self.start + BLOCK <= min(before, self.end):
            del self._plain[self.start // BLOCK]
            self._conditioned.pop(self.start // BLOCK, None)
            self.start += BLOCK

    def plain(self, start: int, stop: int) -> Complexes:
        return self._gather(self._plain.__getitem__, start, stop, BLOCK, np.complex64)

    def conditioned(self, start: int, stop: int) -> Complexes:
        return self._gather(lambda n: self._condition(n)[0], start, stop, BLOCK, np.complex64)

    def gains(self, start: int, stop: int) -> Reals:
        """The AGC's gains; these positions count `GAIN_SAMPLES` samples each."""
        size = BLOCK // GAIN_SAMPLES
        return self._gather(lambda n: self._condition(n)[1], start, stop, size, np.float32)

    def median_gain(self, start: int, stop: int) -> float:
        """The median of those gains between two samples."""
        return float(np.median(self.gains(start // GAIN_SAMPLES, stop // GAIN_SAMPLES)))

    def scaled(self, start: int, stop: int, gain: float) -> Complexes:
        """Plain samples at one fixed gain. Spikes are clipped, or their powers could overflow."""
        limit = _SPIKE / max(gain, 1e-30)
        parts = self.plain(start, stop).view(np.float32).clip(-limit, limit)
        return (parts * np.float32(gain)).view(np.complex64)

    def subtract(self, start: int, samples: Complexes) -> None:
        samples = samples[: max(0, self.end - start)]
        for number, inside, outside in _spans(start, start + samples.size, BLOCK):
            if number in self._plain:
                self._plain[number][inside] -= samples[outside]
        for number, _, _ in _spans(start - MARGIN, start + samples.size + MARGIN, BLOCK):
            self._conditioned.pop(number, None)

    def _gather(
        self, block: Callable[[int], Complexes], start: int, stop: int, size: int, dtype: type
    ) -> Complexes:
        result: Complexes = np.zeros(stop - start, dtype)
        for number, inside, outside in _spans(start, stop, size):
            if number in self._plain:
                result[outside] = block(number)[inside]
        return result

    def _condition(self, number: int) -> tuple[Complexes, Reals]:
        if number in self._conditioned:
            return self._conditioned[number]
        samples = self.plain(number * BLOCK - MARGIN, (number + 1) * BLOCK + MARGIN)
        result = condition(samples, self._passband)
        if self.has((number + 1) * BLOCK):
            if len(self._conditioned) == _CACHED_BLOCKS:
                del self._conditioned[next(iter(self._conditioned))]
            self._conditioned[number] = result
        return result


def _spans(start: int, stop: int, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Each block that a range touches: its number, and the shared part in it and in the range."""
    for number in range(start // size, -(-stop // size)):
        low, high = max(start, number * size), min(stop, (number + 1) * size)
        yield (
            number,
            slice(low - number * size, high - number * size),
            slice(low - start, high - start),
        )
