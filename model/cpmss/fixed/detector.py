"""The bit-true detector: the definition that the RTL must equal.

Correlation is the plain matrix product, where the RTL may use a fast Walsh-Hadamard transform.
Values are whole numbers held in complex doubles, where BLAS can multiply them; all stay below
2**53, so are exact.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..arrays import IQ, Bools, Complexes, Ints, Words
from ..waveform import Link
from ..waveform.symbols import gray, is_pilot
from .formats import (
    AMPLITUDE_FRACTION,
    CORRELATION_BITS,
    GRAM_FRACTION,
    PHASOR_FRACTION,
    FixedFormat,
    amplitude_words,
    from_iq,
    psk_boundaries,
    psk_directions,
    psk_table,
    tables,
)
from .words import FLAG_PILOT, FLAG_SHORT, RESULT


class BitTrueDetector:
    """Detects one packet in pieces, giving a result word for each symbol, pilots included."""

    def __init__(
        self, link: Link, format: FixedFormat, user: int = 1, detection: str = "sequential"
    ) -> None:
        self._waveform, self._coherent = link.waveform, detection == "ml"
        self._format = format
        self._tables = tables(link.waveform, format)
        self._amplitudes = amplitude_words(link)[: user - 1]
        self._position = 0
        self._pilot_gain = 0j

    def receive(self, samples: IQ, gains: IQ | None = None) -> Words:
        """A last partial symbol is zero-padded. Without `gains`, they are estimated from pilots."""
        length = self._waveform.symbol_samples
        missing = -len(samples) % length
        r = _saturate(from_iq(samples), self._format.input_bits)
        rows = (np.pad(r, (0, missing)) if missing else r).reshape(-1, length)
        positions = self._position + np.arange(len(rows), dtype=np.int64)
        self._position += len(rows)
        pilots = is_pilot(self._waveform, positions)

        d = self._correlate(rows, positions)
        g = self._track_pilots(d[:, 0], pilots) if gains is None else from_iq(gains)
        for amplitude in self._amplitudes:
            d = self._cancel(d, g, np.where(pilots, 0, amplitude))

        index, label = self._decide(d, g)
        winner = d[np.arange(len(d)), index]
        words = np.zeros(len(d), dtype=RESULT.dtype)
        words["index"], words["psk"] = index, label
        words["i"], words["q"], words["power"] = winner.real, winner.imag, _power(winner)
        d[np.arange(len(d)), index] = 0
        words["runner_up"] = _power(d).max(axis=1)
        words["flags"] = pilots * FLAG_PILOT
        if missing:
            words["flags"][-1] |= FLAG_SHORT
        return words

    def _correlate(self, rows: Complexes, positions: Ints) -> Complexes:
        t = self._tables
        d = t.templates.match(rows)
        # This product can pass 2**53, so it alone is done in int64.
        rotation = t.derotations[positions % t.derotations.size, None]
        a, b, c, s = (
            part.astype(np.int64) for part in (d.real, d.imag, rotation.real, rotation.imag)
        )
        shift = t.shift + PHASOR_FRACTION
        return ((a * c - b * s) >> shift) + 1j * ((a * s + b * c) >> shift)

    def _track_pilots(self, first: Complexes, pilots: Bools) -> Complexes:
        """The channel estimate at each symbol: the latest pilot's correlation with codeword 0."""
        estimates = np.concatenate([[self._pilot_gain], first[pilots]])
        self._pilot_gain = estimates[-1]
        return estimates[np.cumsum(pilots)]

    def _decide(self, d: Complexes, g: Complexes) -> tuple[Ints, Ints]:
        psk_bits = self._waveform.psk_bits
        if self._coherent:
            aligned = d * g.conj()[:, None]
            metric = reduce(
                np.maximum, ((aligned * p.conj()).real for p in psk_directions(psk_bits))
            )
        else:
            metric = _power(d)
        index = np.argmax(metric, axis=1)
        if not psk_bits:
            return index, np.zeros_like(index)
        point = d[np.arange(len(d)), index] * g.conj()
        # The PSK slicer counts decision boundaries. Going round from point 0, the first half turn
        # crosses each line and the second crosses back. A point on a line counts as clockwise of
        # that line's direction.
        beyond = (point[:, None] * psk_boundaries(psk_bits).conj()).imag > 0
        crossed = beyond.sum(axis=1)
        return index, gray(np.where(beyond[:, 0], crossed, -crossed % 2**psk_bits))

    def _cancel(self, d: Complexes, g: Complexes, amplitude: Ints) -> Complexes:
        index, label = self._decide(d, g)
        sent = _shift(g * amplitude, AMPLITUDE_FRACTION)
        sent = _shift(sent * psk_table(self._waveform.psk_bits)[label], PHASOR_FRACTION)
        crosstalk = _shift(sent[:, None] * self._tables.gram[index], GRAM_FRACTION)
        return _saturate(d - crosstalk, CORRELATION_BITS)


def _power(values: Complexes) -> Ints:
    return values.real**2 + values.imag**2


def _shift(values: Complexes, bits: int) -> Complexes:
    return np.floor(values.view(float) / 2**bits).view(complex)


def _saturate(values: Complexes, bits: int) -> Complexes:
    return np.clip(values.view(float), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1).view(complex)
