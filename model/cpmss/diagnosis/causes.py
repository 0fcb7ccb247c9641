"""Why a detection went wrong: each impairment is estimated from the samples, and then corrected.

A cause is accepted only if the symbols then fit their codewords far better than chance would allow.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from ..arrays import Complexes, Ints, Reals
from ..waveform.parameters import MAX_PILOT_INTERVAL, MAX_PSK_BITS
from .shifts import Correlations, ShiftCorrelator

#: The log-likelihood ratio (LLR) that makes a cause certain. Chance reaches it with probability
#: exp(-CERTAIN).
CERTAIN = 20.0
#: A wide search looks at this many symbols, and tries this many delays or frequencies in full.
SEARCH_SYMBOLS, SEARCH_TRIALS = 16, 12
#: And it tries as many frequencies as this many samples' worth of correlations allow.
SEARCH_SAMPLES = 2**22


@dataclass(frozen=True, eq=False)
class Cause:
    """An impairment, and the correlations of the first symbols once it is corrected.

    Attributes:
        kind: "dc", "carrier", "timing" or "swap".
        size: The DC over the signal's amplitude; cycles a symbol; or samples late.
    """

    kind: str
    size: float
    corrected: Correlations

    def llr(self, found: Correlations) -> Reals:
        """For each symbol, how much the correction raises its LLR."""
        return self.corrected.llr() - found[: len(self.corrected.best)].llr()

    def explains(self, found: Correlations) -> float:
        """The gain in LLR over the longest stretch in which nearly every peak is now a codeword.

        Some delay always brings a few more of any signal's shifts onto the codebook, so to fit
        better is not enough. A drift spoils the later symbols, so a first stretch will do.
        """
        fits, peaks = self.corrected.llr(), self.corrected.llr(self.corrected.power.max(axis=1))
        good = np.cumsum(fits) >= 0.75 * np.cumsum(peaks)
        good &= np.cumsum(fits) < 3 * np.cumsum(self.llr(found))
        good[: min(SEARCH_SYMBOLS // 2, good.size) - 1] = False
        return float(np.cumsum(self.llr(found))[good].max(initial=0))


def swap_iq(samples: Complexes) -> Complexes:
    return 1j * samples.conj()


def small_causes(
    correlator: ShiftCorrelator, rows: Complexes, found: Correlations
) -> Iterator[Cause]:
    """Significant DC, CFO and timing errors that leave most of the strongest codewords right."""
    yield from _dc(correlator, rows, found)

    cycles, spread = measure_carrier(correlator, rows, found)
    if abs(cycles) > max(0.01, 3 * spread):
        yield _carrier(correlator, rows, cycles)

    # An early-late discriminator, with a line fitted through it to follow a clock's drift.
    step = max(1, correlator.waveform.oversampling // 2)
    before, peak, after = (np.sqrt(found.at(found.best + lag)) for lag in (-step, 0, step))
    peak = np.maximum(peak, np.maximum(before, after))
    if np.count_nonzero(peak) > 3:
        discriminator = step * (before - after) / (4 * max(1 - correlator.shape[step], 0.01))
        terms = np.stack([np.ones(len(rows)), np.linspace(-1, 1, len(rows))], axis=1)
        late = terms @ np.linalg.lstsq(terms * peak[:, None], discriminator, rcond=None)[0]
        worst = float(late[np.abs(late).argmax()])
        significant = np.linalg.norm(late * peak) > 3 * np.std(discriminator - late * peak)
        if significant and abs(worst) > correlator.waveform.oversampling / 50:
            yield Cause("timing", worst, correlator.correlate(rows, late))


def measure_carrier(
    correlator: ShiftCorrelator, rows: Complexes, found: Correlations
) -> tuple[float, float]:
    """The CFO in cycles a symbol, within ±1, and its standard error.

    It comes from the phase difference between the two halves of each symbol.
    """
    half = rows.shape[1] // 2
    halves = correlator.despread(rows, found.best)[:, : 2 * half].reshape(-1, 2, half).sum(axis=2)
    products = halves[:, 1].astype(complex) * halves[:, 0].conj()
    total, scale = products.sum() or 1, rows.shape[1] / (2 * np.pi * half)
    return float(np.angle(total) * scale), float(np.linalg.norm((products / total).imag) * scale)


def large_causes(
    correlator: ShiftCorrelator, rows: Complexes, found: Correlations
) -> Iterator[Cause]:
    """Impairments so large that they hide the codewords, and so must be searched for."""
    yield from _dc(correlator, rows, found)
    stream, length = rows[: SEARCH_SYMBOLS + 1].ravel(), rows.shape[1]
    count = max(1, stream.size // length - 1)
    rows = rows[:count]
    for kind, samples in (("timing", stream), ("swap", swap_iq(stream))):
        # Each symbol's peaks vote for the delays that would put them on a codeword.
        votes = np.square(correlator.correlate(samples[: rows.size].reshape(rows.shape)).power).sum(
            0
        )
        marks = np.zeros(length)
        marks[correlator.lags] = 1
        tally = fft.ifft(fft.fft(marks) * fft.fft(votes).conj()).real
        for late in np.argsort(-tally)[:SEARCH_TRIALS].tolist():
            moved = np.roll(samples, -late)[: rows.size].reshape(rows.shape)
            size = late - length * (2 * late > length)
            yield Cause(kind, size, correlator.correlate(moved))

    # CFOs half a cycle a symbol apart, up to half the chip rate if that is affordable.
    few = rows[: SEARCH_SYMBOLS // 2]
    reach = min(correlator.waveform.chips, SEARCH_SAMPLES // (2 * few.size))
    trials = (_carrier(correlator, few, halves / 2) for halves in range(-reach, reach + 1))
    coarse = max(trials, key=lambda cause: cause.llr(found).sum()).size
    for cycles in coarse + np.linspace(-0.25, 0.25, SEARCH_TRIALS - 1):
        yield _carrier(correlator, rows, float(cycles))


def _dc(correlator: ShiftCorrelator, rows: Complexes, found: Correlations) -> Iterator[Cause]:
    means = rows.mean(axis=1)
    dc = means.mean()
    if abs(dc) ** 2 > max(9 * means.var() / means.size, 0.05**2 * found.at(found.best).mean()):
        corrected = correlator.correlate(rows - dc)
        if power := corrected.at(corrected.best).mean():
            yield Cause("dc", float(abs(dc) / np.sqrt(power)), corrected)


def _carrier(correlator: ShiftCorrelator, rows: Complexes, cycles: float) -> Cause:
    """Correct a CFO within each symbol. The phase in a symbol's middle stays as it is."""
    nco = np.exp(-2j * np.pi * cycles * np.linspace(-0.5, 0.5, rows.shape[1], endpoint=False))
    return Cause("carrier", cycles, correlator.correlate(rows * nco.astype("c8")))


def phase_drift(
    points: Complexes, order: int, ages: Ints, piloted: bool
) -> tuple[float, Reals] | None:
    """The CFO in cycles a symbol, and each phase error, if PSK `points` have surely rotated.

    It is an M-th power estimate, so the CFO is known up to a multiple of 1 / `order`. `ages` count
    the symbols since the gain was right. A pilot's noise rotates its whole block, so with pilots
    only a steady rotation counts. Points of 0 are left out.
    """
    counted = points != 0
    plain, count = np.exp(1j * order * np.angle(points)) * counted, max(1, counted.sum())
    blocks = np.cumsum(ages == 0) - (ages[0] == 0) if piloted else np.zeros(ages.size, int)
    places = np.where(blocks == 0, ages - ages[0], ages).astype(np.intp)
    sizes = np.bincount(blocks, counted).clip(1)
    grid = np.zeros((sizes.size, max(1024 // sizes.size, 16 * (places.max() + 1))), complex)
    grid[blocks, places] = plain
    sums = fft.fft(grid)
    coherence = (np.abs(sums) ** 2 / sizes[:, None]).sum(axis=0) / count
    best = int(coherence.argmax())
    at_zero = coherence[0] if piloted else max(0, plain.real.sum() / count) ** 2
    if (count - sizes.size - 1) * (_score(coherence[best]) - _score(at_zero)) < CERTAIN:
        return None
    cycles = float(fft.fftfreq(grid.shape[1])[best] / order)
    if piloted:
        return cycles, 2 * np.pi * cycles * ages
    return cycles, np.angle(sums[0, best]) / order + 2 * np.pi * cycles * places


def psk_bits_seen(steps: Reals, expected: int, certain: float) -> int | None:
    """The PSK bits that `steps` of phase show, if they fit those and not the `expected` bits."""
    if not steps.size:
        return None
    bits = np.arange(expected, MAX_PSK_BITS + 1)
    coherence = np.abs(np.exp(1j * np.outer(2.0**bits, steps)).mean(axis=1)) ** 2
    gains = (steps.size - 1) * (_score(coherence) - _score(coherence[0]))
    if gains.max() < certain or coherence.max() < 2 * coherence[0]:
        return None
    return int(bits[np.argmax(gains > 0.9 * gains.max())])


def _score(coherence: Any) -> Any:
    """About -1/n times the log of the chance that n random phases have this squared mean."""
    return (coherence - np.log1p(-np.minimum(coherence, 0.995))) / 2


def pilot_interval_seen(symbols: Ints, values: int, symbol_bits: int) -> int | None:
    """The interval at which a packet's first `symbols` are 0, if that is no chance.

    Each has one of so many `values`, and carries `symbol_bits` of the payload. Records of whole
    bytes often begin with a zero, so periods of whole bytes are passed over.
    """
    for period in range(2, min(symbols.size // 3, MAX_PILOT_INTERVAL + 2)):
        pilots = symbols[::period]
        if pilots[0] or pilots[1] or pilots.any():
            continue
        others = (np.count_nonzero(symbols == 0) - pilots.size) / (symbols.size - pilots.size)
        chance = max(others, 1 / values)
        if -pilots.size * np.log(chance) < CERTAIN / 2 + np.log(period):
            continue
        blocks = symbols[: symbols.size // period * period].reshape(-1, period)
        possible = min(len(blocks), values ** min(period - 1, 16))
        varied = len(np.unique(blocks, axis=0)) > max(2, possible / 2)
        return period - 1 if varied and period * symbol_bits % 8 else None
    return None
