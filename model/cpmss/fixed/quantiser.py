"""Scaling floating-point samples and gains into the detector's input format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import IQ, Complexes, Reals
from ..waveform import Waveform
from .formats import CORRELATION_BITS, FixedFormat, tables, to_iq


@dataclass(frozen=True, eq=False)
class Quantised:
    """Samples and gains as the detector's streams carry them.

    Attributes:
        samples: Not yet clipped to the input width: the detector does that, and counts it.
        gains: One for each symbol, in the units of the scaled correlations; or None.
        unit: The scaled correlation of a clean symbol of amplitude 1.
        clipped: How many samples lie beyond the input width.
    """

    samples: IQ
    gains: IQ | None
    unit: float
    clipped: int


def quantise(
    waveform: Waveform,
    format: FixedFormat,
    samples: Complexes,
    gains: Complexes | None = None,
    phase_only: bool = False,
) -> Quantised:
    """A block AGC: scale whole symbols to suit the input width, whatever their amplitude.

    A user who cancels no other needs only the phase of each gain, and sets `phase_only`.
    """
    return next(quantise_pieces(waveform, format, [samples], gains, phase_only))


def quantise_pieces(
    waveform: Waveform,
    format: FixedFormat,
    pieces: Iterable[Complexes],
    gains: Complexes | None,
    phase_only: bool,
) -> Iterator[Quantised]:
    """`quantise` with one scale for all the pieces, which are read three times.

    A partial symbol at the end is left out.
    """
    length = waveform.symbol_samples

    def rows(piece: Complexes) -> Reals:
        whole, part = ("c8", "f4") if piece.dtype == np.complex64 else ("c16", "f8")
        kept = np.ascontiguousarray(piece.ravel()[: piece.size // length * length], whole)
        return kept.view(part).reshape(-1, 2 * length)

    peaks = [float(max(part.max(initial=0), -part.min(initial=0))) for part in map(rows, pieces)]
    peak, energy = max(peaks) or 1.0, 0.0
    for piece in pieces:
        parts = np.divide(rows(piece), peak, dtype=float)  # so no square overflows or underflows
        energy = max(energy, np.einsum("ij,ij->i", parts, parts).max(initial=0))
    loudest = np.sqrt(energy / (2 * length)) or 1.0
    # Full scale is the peak, unless clipping rare values buys resolution. The clipping level, in
    # standard deviations, is optimal for Gaussian noise at 4 bits, and rises with the width.
    scale = format.input_peak / min(1.0, (0.7 + format.input_bits / 2) * loudest)
    unit = scale / peak * tables(waveform, format).unit
    words = None if gains is None else gain_words(gains, unit, phase_only)
    for piece in pieces:
        if len(peaks) > 1:
            parts = np.divide(rows(piece), peak, dtype=float)
        parts *= scale
        pairs = np.rint(parts, out=parts).reshape(-1, 2)
        clipped = count_clipped(format, pairs)
        if clipped:
            np.clip(pairs, -(2**15), 2**15 - 1, out=pairs)
        own, words = (None, None) if words is None else np.split(words, [len(parts)])
        yield Quantised(pairs.astype(np.int16), own, unit, clipped)


def count_clipped(format: FixedFormat, samples: IQ) -> int:
    """How many samples have I or Q beyond the input width."""
    high, low = format.input_peak, -format.input_peak - 1
    if samples.max(initial=0) <= high and samples.min(initial=0) >= low:
        return 0
    beyond = (samples > high) | (samples < low)
    return int(np.count_nonzero(beyond[:, 0] | beyond[:, 1]))


def gain_words(gains: Complexes, unit: float, phase_only: bool) -> IQ:
    """Channel gains as the detector takes them. `unit` is as in `Quantised`."""
    # Limit the magnitude rather than clip I and Q, which would change the phase.
    limit = 2 ** (CORRELATION_BITS - 1) - 1
    size = limit if phase_only else np.minimum(np.abs(gains) * unit, limit)
    return to_iq(np.round(size * np.exp(1j * np.angle(gains))))
