"""Correlating each symbol with every shift of the m-sequence, at every sample's delay.

The codewords are cyclic shifts of one sequence, so one pair of FFTs gives a symbol's correlation
with all of them, and with all the shifts between them, which no transmitter sends.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Complexes, Ints, Reals
from ..waveform import Waveform
from ..waveform.codebook import codeword_chips, shifts
from ..waveform.cpm import cpm, settled_phase

#: The LLR counts a correlation at this share of its power, which allows for its spread.
_DISCOUNT = 0.8


class ShiftCorrelator:
    """The correlator of one waveform.

    Attributes:
        lags: Where each codeword's correlation lies among those of a symbol.
        cells: How many of a symbol's correlations are independent in noise.
        shape: The magnitude of a clean correlation, by the lag from its peak.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform, length, h = waveform, waveform.symbol_samples, waveform.mod_index
        chips = codeword_chips(waveform)[0].astype(np.int64)
        # A period changes the phase by -πh. With that slope taken out, the signal is periodic.
        self._untilt = np.exp(1j * np.pi * float(h) * np.arange(length) / length).astype("c8")
        period = (cpm(waveform, np.tile(chips, 2))[length:] * self._untilt).astype("c8")
        period *= np.exp(1j * np.pi * float(h))
        self._periods = np.lib.stride_tricks.sliding_window_view(np.tile(period, 2), length)
        spectrum = fft.fft(period) / length
        self._matched = (spectrum.conj() / length).astype("c8")
        self.cells = float(1 / np.sum(np.abs(spectrum) ** 4))
        self.shape = np.abs(fft.fft(np.abs(spectrum) ** 2))
        steps = (shifts(waveform) - shifts(waveform)[0]) % waveform.chips
        self.lags: Ints = (steps * waveform.oversampling).astype(np.intp)
        sums = np.concatenate([[0], np.cumsum(chips)])[steps]
        self._phases = np.exp(1j * settled_phase(h, sums)) * self._untilt[self.lags]

    def correlate(self, rows: Complexes, late: Reals | None = None) -> Correlations:
        """Correlate a row of complex64 for each symbol, advanced by `late` samples if given."""
        spectra = fft.fft(rows * self._untilt, overwrite_x=True)
        spectra *= self._matched
        if late is not None:
            cycles = np.outer(late, fft.fftfreq(rows.shape[1]))
            spectra *= np.exp(2j * np.pi * cycles.astype("f4"))
        every = fft.fft(spectra, overwrite_x=True)
        power = np.abs(every) ** 2
        best = self.lags[power[:, self.lags].argmax(axis=1)]
        cell = power.mean(axis=1) * self.cells
        return Correlations(self.cells, every[:, self.lags] * self._phases, power, best, cell)

    def despread(self, rows: Complexes, lags: Ints) -> Complexes:
        """What is left of each row without the modulation of the codeword at its lag."""
        return rows * self._untilt * self._periods[lags].conj()


@dataclass(frozen=True, eq=False)
class Correlations:
    """Each attribute but `cells` has a row or a value for each symbol.

    Attributes:
        codewords: The K correlations, not derotated.
        power: The power at every lag. A signal that is late peaks at a lower one.
        best: The lag of the strongest codeword.
        total: The power that a peak would have if it held all of the symbol's energy.
    """

    cells: float
    codewords: Complexes
    power: Reals
    best: Ints
    total: Reals

    def __getitem__(self, rows: slice) -> Correlations:
        parts = self.codewords, self.power, self.best, self.total
        return Correlations(self.cells, *(part[rows] for part in parts))

    def at(self, lags: Ints) -> Reals:
        """Each symbol's power at its own lag."""
        return self.power[np.arange(len(lags)), lags % self.power.shape[1]]

    def llr(self, power: Reals | None = None) -> Reals:
        """The log-likelihood ratio of a peak, by default the best codeword's, to noise alone.

        It is that of a signal and a noise of unknown levels, so it holds through fading.
        """
        share = (self.at(self.best) if power is None else power) / np.maximum(self.total, 1e-30)
        return -self.cells * np.log1p(-np.minimum(_DISCOUNT * share, 0.95).astype(float))
