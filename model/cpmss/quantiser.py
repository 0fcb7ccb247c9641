"""Scaling floating-point samples and gains into the detector's input format."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import IQ, Complexes
from .fixed import CORRELATION_BITS, FixedFormat, tables, to_iq
from .waveform import Waveform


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
    """Scale whole symbols to suit the input width, whatever their amplitude.

    A user who cancels no other needs `phase_only` of the gains, whose size then cannot matter.
    """
    parts = np.ascontiguousarray(samples, dtype=complex).view(float)
    peak = max(parts.max(initial=0), -parts.min(initial=0)) or 1.0
    parts = parts / peak  # first, so that no square overflows or underflows
    rows = parts.reshape(-1, 2 * waveform.symbol_samples)
    loudest = np.sqrt(np.einsum("ij,ij->i", rows, rows).max(initial=0) / rows.shape[1]) or 1.0
    # Full scale is the peak, unless that wastes steps on rare values. The limit, in standard
    # deviations, is the best for Gaussian noise at 4 bits and leaves more room as steps get cheap.
    scale = format.input_peak / min(1.0, (0.7 + format.input_bits / 2) * loudest)
    parts *= scale
    np.rint(parts, out=parts)
    pairs = parts.reshape(-1, 2)
    clipped = count_clipped(format, pairs)
    if clipped:
        np.clip(pairs, -(2**15), 2**15 - 1, out=pairs)
    unit = scale / peak * tables(waveform, format).unit
    gain_words = None if gains is None else _gain_words(gains, unit, phase_only)
    return Quantised(pairs.astype(np.int16), gain_words, unit, clipped)


def count_clipped(format: FixedFormat, samples: IQ) -> int:
    """How many samples have I or Q beyond the input width."""
    high, low = format.input_peak, -format.input_peak - 1
    if samples.max(initial=0) <= high and samples.min(initial=0) >= low:
        return 0
    beyond = (samples > high) | (samples < low)
    return int(np.count_nonzero(beyond[:, 0] | beyond[:, 1]))


def _gain_words(gains: Complexes, unit: float, phase_only: bool) -> IQ:
    # A gain that is too large is shortened rather than clipped, which keeps its phase.
    limit = 2 ** (CORRELATION_BITS - 1) - 1
    size = limit if phase_only else np.minimum(np.abs(gains) * unit, limit)
    return to_iq(np.round(size * np.exp(1j * np.angle(gains))))
