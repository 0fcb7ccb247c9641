"""Choosing the tester's tables, and the scale of the clean signal that it is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import IQ, Complexes, Ints, Reals
from .fades import ENTRIES, FADE_BITS
from .formats import FixedFormat
from .noise_scale import ROUNDING_PEAK, SHAPE, NoiseScale
from .tester import DITHER_BITS, product_shift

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
        unit: The detector's steps for one of the stream's and a table entry of 1.
        spacing, offset: The samples are multiples of `spacing`, and too low by `offset`.
    """

    noise: NoiseScale
    fades: Ints
    steps: float
    unit: float
    spacing: int = 1
    offset: float = 0.0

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
        unit, top = 2.0 ** -product_shift(format, sample_bits), float(gains.max())
        narrowing = 2**FADE_BITS * unit
        # The stream's own rounding passes through the fade, and needs room too.
        noise = NoiseScale.fit(peak * top, deviation, format.input_peak - ROUNDING_PEAK * narrowing)
        steps = min((2 ** (sample_bits - 1) - 1 - ROUNDING_PEAK) / peak, most_steps / narrowing)
        # The largest entry is a whole number, so the stream's scale follows it.
        largest = min(math.ceil(top * noise.steps / unit / steps), 2**FADE_BITS - 1)
        table = np.rint(gains * (largest / top)).astype(np.uint16)
        return cls(noise, table, top * noise.steps / unit / largest, unit)

    @classmethod
    def fit_sixteenths(
        cls,
        peak: float,
        deviation: float,
        format: FixedFormat,
        sample_bits: int,
        most_steps: float = math.inf,
    ) -> FadeScale | None:
        """`fit` for AWGN, with every product a whole sixteenth of a step, which revision 1 keeps.

        None if the signal is too strong for that. No table of Rayleigh fades allows it.
        """
        unit, sixteenth = 2.0 ** -product_shift(format, sample_bits), 2.0**-DITHER_BITS
        narrowing = 2**FADE_BITS * unit
        base = min(round(sixteenth / unit), 2 ** (FADE_BITS - 1))
        spacing, reach = round(sixteenth / unit / base), ROUNDING_PEAK + 1 / 2
        noise = NoiseScale.fit(
            peak, deviation, format.input_peak - reach * max(narrowing, sixteenth)
        )
        steps = min((2 ** (sample_bits - 1) - 1 - reach * spacing) / peak, most_steps / narrowing)
        gain = base * math.ceil(noise.steps / unit / steps / base)
        if gain >= 2**FADE_BITS:
            return None
        # The core makes up for a floor that takes half a sixteenth, and this one takes nothing.
        table, offset = np.full(ENTRIES, gain, np.uint16), sixteenth / 2 / unit / gain
        return cls(noise, table, noise.steps / unit / gain, unit, spacing, offset)

    @property
    def full_steps(self) -> float:
        """The detector's steps for an amplitude of 1 and a table entry of 2**FADE_BITS."""
        return self.steps * self.unit * 2**FADE_BITS

    def quantise(self, clean: Complexes, rng: np.random.Generator) -> IQ:
        if self.offset:
            clean = clean - self.offset / self.steps * (1 + 1j)
        coarse = replace(self.noise, steps=self.steps / self.spacing)
        return coarse.quantise(clean, rng) * self.spacing
