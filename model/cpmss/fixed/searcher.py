"""The bit-true searcher: preamble acquisition over code phase and carrier offset (CFO).

Each symbol period passes a matched filter, an AGC, a mixer for each frequency bin, a circular
correlation, noncoherent integration and a peak search. The correlation here is a plain product with
the matrix of the preamble's cyclic shifts, where the RTL uses a fast Walsh-Hadamard transform.
"""

from __future__ import annotations

import numpy as np

from ..arrays import IQ, Bools, Complexes, Ints, Words
from ..waveform.transmitter import modulate
from .search_spec import (
    ANGLE_BITS,
    CANDIDATES,
    FILTER_LAG,
    FILTER_SHIFT,
    LEAK_SHIFT,
    LEVELLED_BITS,
    MANTISSA_BITS,
    NOISE_POWER,
    NOISE_SUM,
    OVERSAMPLING,
    PHASOR_SHIFT,
    REACH,
    SUM_BITS,
    SearcherSpec,
    SearchSettings,
)
from .words import CANDIDATE


class BitTrueSearcher:
    """One stream through a searcher, from its reset.

    Every value is a whole number. Those in single precision stay below 2**24, and so are exact.

    Attributes:
        sums: Each cell's power, summed by a leaky integrator: by bin, and by delay in half chips.
        symbols: The periods searched.
        dropped: The candidates that were not reported, beyond a period's best `CANDIDATES`.
    """

    def __init__(self, spec: SearcherSpec, settings: SearchSettings | None = None) -> None:
        self.spec, self.settings = spec, settings or spec.settings()
        first, last = spec.active_bins(self.settings)
        self._bins = np.arange(first, last + 1) - spec.side
        self._bands = spec.band_of_bin[first : last + 1]
        self._taps, self._gains = spec.taps, spec.gains.tolist()
        self._past = np.zeros(REACH + FILTER_LAG, complex)
        self.sums = np.full((self._bins.size, 2 * spec.chips), NOISE_SUM, np.int32)
        self.symbols = self.dropped = 0

        # At chip boundaries, MSK is ±1 rotated by a further 90° for each chip.
        chips = np.arange(spec.chips)
        starts = modulate(spec.waveform, [0])[::OVERSAMPLING]
        signs = np.rint((starts * (-1j) ** (chips % 4)).real).astype(np.float32)
        self._shifts = np.stack([np.roll(signs, delay) for delay in chips], axis=1)
        angles = np.outer(self._bins + spec.bin_cells // 4, chips) % spec.bin_cells
        self._phasors = spec.phasors[angles * 2**ANGLE_BITS // spec.bin_cells].astype(np.complex64)

    def search(self, samples: IQ) -> Words:
        """The candidate words of one transfer. Its last period is zero-padded."""
        period = self.spec.period
        words = np.zeros((-(-len(samples) // period), CANDIDATES), CANDIDATE.dtype)
        for number, report in enumerate(words):
            part = np.zeros((period, 2))
            given = samples[number * period :][:period]
            part[: len(given)] = given
            powers = self.powers(self.level(self.filter(part.view(complex)[:, 0])))
            leak = self.sums >> LEAK_SHIFT
            self.sums = np.minimum(self.sums - leak + powers, 2**SUM_BITS - 1)
            self._report(report, powers, growing=powers > leak)
            self.symbols += 1
        return words.ravel()

    def filter(self, period: Complexes) -> Complexes:
        """For each band, the matched filter's output every half chip."""
        samples = np.concatenate([self._past, period])
        self._past = samples[-self._past.size :]
        sums = [np.convolve(samples, taps[::-1], "valid")[::2] for taps in self._taps]
        return _rounded(np.array(sums), FILTER_SHIFT)

    def level(self, bands: Complexes) -> Complexes:
        """A feed-forward AGC: scale each band's period to the same power."""
        levelled, limit = [], 2 ** (LEVELLED_BITS - 1)
        for band in bands:
            energy = int(np.sum(band.real**2 + band.imag**2))
            pairs = (energy.bit_length() + 1) // 2
            gain = self._gains[(energy << MANTISSA_BITS) >> 2 * pairs]
            scaled = _rounded(band * gain, pairs + 2 - self.spec.sf // 2)
            levelled.append(scaled.view(float).clip(-limit, limit - 1).view(complex))
        return np.array(levelled, np.complex64)

    def powers(self, bands: Complexes) -> Ints:
        """The power of the correlation at each bin and delay."""
        phases = np.stack([bands[:, 0::2], bands[:, 1::2]], axis=1)
        rotated = _rounded(phases[self._bands] * self._phasors[:, None], PHASOR_SHIFT)
        parts = np.stack([rotated.real, rotated.imag]).reshape(-1, self.spec.chips) @ self._shifts
        i, q = parts.astype(np.int32).reshape(2, *rotated.shape)
        powers = (i * i + q * q) >> self.spec.power_shift
        return powers.swapaxes(1, 2).reshape(self.sums.shape)

    def _report(self, words: Words, powers: Ints, growing: Bools) -> None:
        # Saturated sums tie, so this period's power breaks the tie between a peak and its sides.
        ranks = growing * (self.sums << 16 | powers // NOISE_POWER)
        delays, best = ranks.argmax(axis=1), ranks.max(axis=1)
        beside = np.pad(best, 1)
        peaks = (best > beside[:-2]) & (best >= beside[2:]) & (best >> 16 > self.settings.threshold)
        found = sorted(np.flatnonzero(peaks).tolist(), key=lambda at: -best[at])
        self.dropped += len(found[CANDIDATES:])
        start = self.symbols * self.spec.period - FILTER_LAG
        words["time"] = start % 2**32
        for word, at in zip(words, found, strict=False):
            word["time"] = (start + int(delays[at]) * OVERSAMPLING // 2) % 2**32
            word["frequency"], word["strength"] = self._bins[at], best[at] >> 16


def _rounded(values: Complexes, shift: int) -> Complexes:
    """`values` over 2**`shift`, with I and Q rounded half up."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return np.floor(parts * 2.0**-shift + 0.5).view(values.dtype)
