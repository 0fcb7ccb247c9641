"""The bit-true noise core: the definition that the RTL must equal.

Each lane draws one 32-bit word a beat, whose low half serves I and whose high half serves Q. A half
holds two indices into LEVELS, whose sum is the noise, and the dither that rounds the total.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import IQ, Ints
from ..errors import InputError, check_int
from . import xoshiro

INDEX_BITS, DITHER_BITS = 6, 4
#: Fraction bits of the gains, and the width of both.
SIGNAL_FRACTION, NOISE_FRACTION, GAIN_BITS = 16, 12, 17

# The normal quantiles x at (k + 1/2)/64, stretched to x + 0.002435 x^5, which makes their kurtosis
# a Gaussian's, and scaled so that the sum of two has a standard deviation of 256.
_MAGNITUDES = (
    3, 10, 17, 24, 32, 39, 46, 53, 60, 68, 75, 83, 91, 99, 107, 116,
    125, 134, 143, 153, 164, 175, 186, 199, 213, 228, 245, 265, 290, 321, 367, 466,
)  # fmt: skip
LEVELS = np.array([*_MAGNITUDES, *(-level for level in _MAGNITUDES)], np.int32)
#: Of the sum of two levels: its variance, and its largest value.
VARIANCE, PEAK = 2 * float(LEVELS.var()), 2 * max(_MAGNITUDES)


@dataclass(frozen=True, eq=False)
class NoiseSettings:
    """What the core's registers are given.

    Attributes:
        signal_gain: What multiplies each input, with SIGNAL_FRACTION bits.
        noise_gain: What multiplies the sum of two levels, with NOISE_FRACTION bits.
        states: For each lane, the four uint32 that seed its generator.
    """

    signal_gain: int
    noise_gain: int
    states: Ints

    def check(self, lanes: int) -> None:
        """Refuse what the registers of a core with so many lanes cannot hold."""
        for name in ("signal_gain", "noise_gain"):
            check_int(name, getattr(self, name), 0, 2**GAIN_BITS - 1)
        if self.states.dtype != np.uint32 or self.states.shape != (lanes, xoshiro.STATE_WORDS):
            raise InputError(f"give the noise {lanes} states, each of {xoshiro.STATE_WORDS} uint32")


def draw_states(lanes: int, rng: np.random.Generator) -> Ints:
    """Random points in a period of 2**128 - 1, so no two runs overlap. None is all zeros."""
    return rng.integers(1, 2**xoshiro.WORD_BITS, (lanes, xoshiro.STATE_WORDS), np.uint32)


class BitTrueNoise:
    """Scales samples and adds noise, transfer by transfer, from when the core was seeded."""

    def __init__(self, settings: NoiseSettings, sample_bits: int = 16) -> None:
        self._settings, self._states = settings, settings.states
        self._peak = 2 ** (sample_bits - 1) - 1

    def skip(self, samples: int, transfers: int = 1) -> None:
        """Pass over transfers of so many samples each, without making their noise."""
        self._states = xoshiro.skip(self._states, transfers * self._beats(samples))

    def add(self, samples: IQ) -> IQ:
        """One transfer, or whole beats of one. The unused lanes of a last beat draw noise too."""
        drawn = xoshiro.words(self._states, self._beats(len(samples)))
        self.skip(len(samples))
        halves = drawn.ravel()[: len(samples)].view(np.uint16).reshape(-1, 2)
        # All that a half can add. The dither stands in the middle of its step, so its mean is 1/2.
        noise = (LEVELS[:, None] + LEVELS).ravel().astype(np.int64) * self._settings.noise_gain
        dither = (2 * np.arange(2**DITHER_BITS) + 1) << SIGNAL_FRACTION - DITHER_BITS - 1
        added = (dither[:, None] + (noise << SIGNAL_FRACTION - NOISE_FRACTION)).ravel()
        total = samples.clip(-self._peak - 1, self._peak).astype(np.int64)
        total *= self._settings.signal_gain
        total += added[halves]
        total >>= SIGNAL_FRACTION
        return total.clip(-self._peak - 1, self._peak, out=total).astype(np.int16)

    def _beats(self, samples: int) -> int:
        return -(-samples // len(self._states))
