"""Scaling for the tester's channel emulator: its noise and fading tables, and its input."""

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
#: The noise keeps at least this standard deviation, in LSBs, however strong the fades are.
_LEAST_NOISE = 1.0


def strongest_gain(peak: float, deviation: float, format: FixedFormat) -> float:
    """The largest fading gain that fits the detector's input with `_LEAST_NOISE` LSBs of noise."""
    room = format.input_peak - 2 * ROUNDING_PEAK
    return deviation * max(room / _LEAST_NOISE - _NOISE_PEAK, 1) / peak


@dataclass(frozen=True, eq=False)
class FadeScale:
    """Tables and scale factors that give a faded signal its exact SNR, with no overflow.

    Attributes:
        noise: The noise table. Its `steps` are the detector's LSBs for a signal of amplitude 1 and
            a fading gain of 1.
        fades: The table of fading gains.
        steps: The sample stream's LSBs for an amplitude of 1.
        unit: The detector's LSBs for one LSB of the stream times a table entry of 1.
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

        `full_steps` is limited to `most_steps` if the table's width allows that.
        """
        unit, top = 2.0 ** -product_shift(format, sample_bits), float(gains.max())
        narrowing = 2**FADE_BITS * unit
        # The stream's quantisation error is multiplied by the fade, and needs headroom too.
        noise = NoiseScale.fit(peak * top, deviation, format.input_peak - ROUNDING_PEAK * narrowing)
        steps = min((2 ** (sample_bits - 1) - 1 - ROUNDING_PEAK) / peak, most_steps / narrowing)
        # The largest entry is rounded to an integer, and the stream's scale is adjusted to match.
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
        """`fit` for AWGN on revision 1, with each product an exact multiple of 1/16 LSB.

        Revision 1 then truncates nothing. Returns None if the signal is too strong for that. It
        cannot be done in Rayleigh fading.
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
        # The core adds 1/32 LSB for the mean loss in truncation. Nothing is lost here, so the
        # samples are lowered by as much.
        table, offset = np.full(ENTRIES, gain, np.uint16), sixteenth / 2 / unit / gain
        return cls(noise, table, noise.steps / unit / gain, unit, spacing, offset)

    @property
    def full_steps(self) -> float:
        """The detector's LSBs for an amplitude of 1 and a table entry of 2**FADE_BITS."""
        return self.steps * self.unit * 2**FADE_BITS

    def quantise(self, clean: Complexes, rng: np.random.Generator) -> IQ:
        if self.offset:
            clean = clean - self.offset / self.steps * (1 + 1j)
        coarse = replace(self.noise, steps=self.steps / self.spacing)
        return coarse.quantise(clean, rng) * self.spacing
