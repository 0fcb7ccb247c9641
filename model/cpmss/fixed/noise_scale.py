"""Setting the noise core's gains, and quantising the clean signal that it is given."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import IQ, Complexes
from .noise import GAIN_BITS, NOISE_FRACTION, PEAK, SIGNAL_FRACTION, VARIANCE


@dataclass(frozen=True)
class NoiseScale:
    """Gains that give a signal its exact share of noise, and that clip no sample.

    Attributes:
        steps: The detector's input steps for an amplitude of 1.
        deviation: The standard deviation of I and of Q that was asked for, in those steps.
    """

    signal_gain: int
    noise_gain: int
    steps: float
    deviation: float

    @classmethod
    def fit(cls, peak: float, deviation: float, input_peak: int, sample_bits: int) -> NoiseScale:
        """For a signal whose I and Q reach `peak`, and noise of this `deviation` in each."""
        full, level = 2 ** (sample_bits - 1) - 1, math.sqrt(VARIANCE) / 2**NOISE_FRACTION
        steps = input_peak / (peak * (1 + 2 / full) + deviation * PEAK / math.sqrt(VARIANCE))
        signal_gain = max(1, math.ceil(peak * steps / full * 2**SIGNAL_FRACTION))
        # The core's dither and `quantise` add noise, which counts. The last rounding does not:
        # it belongs to the receiver, as an ADC's would.
        rounding = 1 / 12 + (signal_gain / 2**SIGNAL_FRACTION) ** 2 / 6
        wanted = math.sqrt(max((deviation * steps) ** 2 - rounding, 0))
        noise_gain = min(int(wanted / level), 2**GAIN_BITS - 1)
        # Both gains are whole, so the signal's scale takes up what they leave.
        steps = min(steps, math.sqrt((noise_gain * level) ** 2 + rounding) / deviation)
        return cls(signal_gain, noise_gain, steps, deviation * steps)

    def quantise(self, clean: Complexes, rng: np.random.Generator) -> IQ:
        """Near the stream's full scale. Rounding is random, so a deep fade keeps its mean."""
        parts = clean.astype(np.complex64).view(np.float32).reshape(-1, 2)
        parts *= self.steps * 2**SIGNAL_FRACTION / self.signal_gain
        parts += rng.random(parts.shape, np.float32)
        return np.floor(parts, out=parts).astype(np.int16)
