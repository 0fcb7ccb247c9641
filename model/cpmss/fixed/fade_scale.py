"""Choosing the tester's tables, and the scale of the clean signal that it is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import IQ, Complexes, Ints, Reals
from .fades import FADE_BITS
from .formats import FixedFormat
from .noise_scale import ROUNDING_PEAK, SHAPE, NoiseScale
from .tester import product_shift

#: The largest noise value, in standard deviations.
_NOISE_PEAK = 2 * SHAPE[-1] / math.sqrt(2 * SHAPE.var())
#: The least standard deviation, in steps of the detector's input, that strong fades leave it.
_LEAST_NOISE = 1.0


def strongest_gain(peak: float, deviation: float, format: FixedFormat) -> float:
    """The largest fade that fits the detector's input beside noise of `_LEAST_NOISE` steps."""
    room = format.input_peak - 2 * ROUNDING_PEAK
    return deviation * max(room / _LEAST_NOISE - _NOISE_PEAK, 1) / peak


@dataclass(frozen=True, eq=False)
class FadeScale:
    """Tables with which a faded signal has its exact share of noise, and no sum wraps.

    Attributes:
        noise: Its steps are the detector's, for an amplitude of 1 and a fade of 1.
        fades: The table of gains.
        steps: The stream's steps for an amplitude of 1.
        full_steps: The detector's steps for an amplitude of 1 and a table entry of 2**FADE_BITS.
    """

    noise: NoiseScale
    fades: Ints
    steps: float
    full_steps: float

    @classmethod
    def fit(
        cls,
        peak: float,
        deviation: float,
        gains: Reals,
        format: FixedFormat,
        sample_bits: int,
        most_steps: float = math.inf,
    ) -> FadeScale:
        """For a signal whose I and Q reach `peak`, these `gains`, and noise of this `deviation`.

        `full_steps` is held to `most_steps` if the table's width allows that.
        """
        one, top = 2 ** product_shift(format, sample_bits), float(gains.max())
        narrowing = 2**FADE_BITS / one
        # The stream's own rounding passes through the fade, and needs room too.
        noise = NoiseScale.fit(peak * top, deviation, format.input_peak - ROUNDING_PEAK * narrowing)
        steps = min((2 ** (sample_bits - 1) - 1 - ROUNDING_PEAK) / peak, most_steps / narrowing)
        # The largest entry is a whole number, so the stream's scale follows it.
        largest = min(math.ceil(top * noise.steps * one / steps), 2**FADE_BITS - 1)
        steps = top * noise.steps * one / largest
        table = np.rint(gains * (largest / top)).astype(np.uint16)
        return cls(noise, table, steps, steps * narrowing)

    def quantise(self, clean: Complexes, rng: np.random.Generator) -> IQ:
        return replace(self.noise, steps=self.steps).quantise(clean, rng)
