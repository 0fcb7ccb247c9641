"""The bit-true noise core, an AWGN generator: the definition that the RTL must equal.

Each lane draws one word a beat from its xoshiro128++ PRNG. From its lowest bit up, the word holds
two indices for I and two for Q. Each picks a level from a table of Gaussian quantiles (an inverse
CDF), and the two levels are added to the sample.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import IQ, Ints
from ..errors import InputError
from . import xoshiro
from .formats import FixedFormat

INDEX_BITS = 6


@dataclass(frozen=True, eq=False)
class NoiseSettings:
    """What the core is loaded with.

    Attributes:
        levels: The table, of 2**INDEX_BITS whole numbers of `level_bits` bits.
        states: For each lane, the four uint32 that seed its generator.
    """

    levels: Ints
    states: Ints

    def check(self, lanes: int, format: FixedFormat) -> None:
        """Raise InputError unless these fit a core with these lanes and this format."""
        levels, limit = self.levels, 2 ** (level_bits(format) - 1)
        fits = levels.dtype.kind == "i" and levels.shape == (2**INDEX_BITS,)
        if not (fits and -limit <= levels.min() and levels.max() < limit):
            raise InputError(f"give the noise {2**INDEX_BITS} levels from {-limit} to {limit - 1}")
        if self.states.dtype != np.uint32 or self.states.shape != (lanes, xoshiro.STATE_WORDS):
            raise InputError(f"give the noise {lanes} states, each of {xoshiro.STATE_WORDS} uint32")


def level_bits(format: FixedFormat) -> int:
    """The signed width of a level, such that two can fill the detector's input."""
    return format.input_bits - 1


def draw_states(lanes: int, rng: np.random.Generator) -> Ints:
    """A random nonzero PRNG state for each lane. The period, 2**128 - 1, rules out overlap."""
    return rng.integers(1, 2**xoshiro.WORD_BITS, (lanes, xoshiro.STATE_WORDS), np.uint32)


class BitTrueNoise:
    """Adds noise to samples, transfer by transfer, from when the core was loaded."""

    def __init__(self, settings: NoiseSettings, sample_bits: int = 16) -> None:
        self._sums = np.add.outer(settings.levels, settings.levels).ravel().astype(np.int32)
        self._states, self._limit = settings.states, 2 ** (sample_bits - 1)

    def skip(self, samples: int, transfers: int = 1) -> None:
        """Jump the PRNGs ahead by `transfers` transfers of `samples` each, making no noise."""
        self._states = xoshiro.skip(self._states, transfers * self._beats(samples))

    def add(self, samples: IQ) -> IQ:
        """Add noise to a transfer, or whole beats of one. Unused lanes step their PRNGs too."""
        drawn = xoshiro.words(self._states, self._beats(len(samples))).ravel()[: len(samples)]
        self.skip(len(samples))
        total = samples.clip(-self._limit, self._limit - 1).astype(np.int32)
        for part in range(2):
            total[:, part] += self._sums[drawn >> 2 * INDEX_BITS * part & len(self._sums) - 1]
        return total.clip(-self._limit, self._limit - 1, out=total).astype(np.int16)

    def _beats(self, samples: int) -> int:
        return -(-samples // len(self._states))
