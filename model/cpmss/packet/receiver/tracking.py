"""Following a packet's clock and carrier, and despreading its symbols along them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from ...arrays import Complexes, Ints, Reals, windows
from ...fixed.search_spec import OVERSAMPLING
from ...kernels import compiled
from ...waveform.resampling import phasors
from .conditioning import GAIN_SAMPLES
from .history import History
from .shifts import half_sine, shift_tables, transform

#: About how many samples are despread at once.
_PIECE = 2**17
#: Around a pulse: the samples that its matched filter may need, one sample early or late.
_TAPS = np.arange(-OVERSAMPLING, 2 * OVERSAMPLING)
#: For a timing error of e chips, late minus early is 1.05·e times the correlation. Its noise makes
#: the variance of e this over Es/N0.
_TIMING_GAIN, _TIMING_VARIANCE = 1.05, 0.22
#: The clock error that is expected before any is measured.
_CLOCK_SPREAD = 40e-6
#: The bends of the phase that are tried at each step: radians at the ends, against the middle.
_BENDS = np.linspace(-8, 8, 33)


@dataclass(frozen=True)
class Track:
    """Where a packet lies: a straight line for its timing, and another for its carrier.

    Attributes:
        start: The sample at which the first symbol starts.
        frequency: The carrier at `start`, in cycles a sample.
        stretch: How much longer a chip is than it should be, as a share.
        drift: The carrier's change in one sample.
        wander: For a carrier that keeps to no line, the cycles that it has gained on the line at
            the start of each symbol.
    """

    sf: int
    start: float
    frequency: float
    stretch: float = 0.0
    drift: float = 0.0
    wander: Reals | None = field(default=None, compare=False, repr=False)

    @property
    def chips(self) -> int:
        return 2**self.sf - 1

    @property
    def period(self) -> float:
        """The samples in a symbol."""
        return self.chips * OVERSAMPLING * (1 + self.stretch)

    def time(self, symbols: float) -> float:
        return self.start + symbols * self.period

    def carrier(self, elapsed: Reals) -> Reals:
        """The carrier's phase in cycles, this many samples after the start."""
        cycles = elapsed * (self.frequency + self.drift / 2 * elapsed)
        if self.wander is None:
            return cycles
        # Beyond its ends it goes straight on.
        symbols = elapsed / self.period
        numbers = symbols.astype(np.intp).clip(0, self.wander.size - 2)
        return cycles + self.wander[numbers] + np.diff(self.wander)[numbers] * (symbols - numbers)

    def frequencies(self, numbers: Ints | int) -> Reals:
        """The carrier during these symbols, in cycles a sample."""
        line = self.frequency + self.drift * (numbers + 0.5) * self.period
        if self.wander is None:
            return np.asarray(line)
        return line + np.diff(self.wander).take(numbers, mode="clip") / self.period

    def after(self, symbols: int) -> Track:
        """The same track, from a later symbol on."""
        return replace(
            self,
            start=self.time(symbols),
            frequency=self.frequency + self.drift * symbols * self.period,
            wander=None if self.wander is None else self.wander[symbols:],
        )


@dataclass(frozen=True, eq=False)
class Despread:
    """A row for each symbol and a column for each codeword, scaled so that noise has power 1.

    Attributes:
        slopes: The correlations one sample late, minus those one sample early.
        weights: For each symbol, how much of the packet interference has left: from 0 to 1.
    """

    correlations: Complexes
    slopes: Complexes
    weights: Reals

    def known(self, codewords: Ints) -> Complexes:
        """The correlations of the first symbols with the codewords that they are known to be."""
        return self.correlations[np.arange(codewords.size), codewords]

    def amplitude(self, codewords: Ints) -> float:
        """The root of Es/N0 at weight 1, from those symbols. Less than 2 would not decode."""
        signal = np.sum(np.abs(self.known(codewords)) ** 2 - 1)
        weight = np.sum(self.weights[: codewords.size] ** 2)
        return float(np.sqrt(np.clip(signal / (weight + 1e-9), 4, 1e4)))

    def lateness(self, shares: Reals) -> tuple[Reals, Reals]:
        """Each symbol's lateness in chips times its energy, and that energy.

        `shares` says how much each codeword counts.
        """
        weighted = shares * self.correlations.conj()
        errors = np.einsum("ij,ij->i", weighted, self.slopes).real / _TIMING_GAIN
        return errors, np.einsum("ij,ij->i", weighted, self.correlations).real


def despread(
    history: History, track: Track, stop: int, codewords: int, first: int = 0, plain: bool = False
) -> Despread:
    """Correlate the symbols from `first` to before `stop` with the first `codewords` codewords.

    With `plain`, the samples are taken without their conditioning.
    """
    numbers, count = np.arange(first, stop), stop - first
    size = _PIECE // (track.chips + 1) // OVERSAMPLING
    pieces = [numbers[at : at + size] for at in range(0, count, size)]
    scale = history.usual_gain(int(track.time(first)), int(track.time(stop))) if plain else None
    parts = [_despread(history, track, piece, codewords, scale) for piece in pieces]
    both, noise, gains = map(np.concatenate, zip(*parts, strict=True))
    # One symbol gives a rough measure of the noise, which is trusted only where it is high.
    levels = np.sqrt(np.maximum(noise, np.sort(noise)[count // 2]) + 1e-12)
    both /= levels[:, None, None]
    gains = 1 / levels if plain else gains
    usual = np.sort(gains)[count * 3 // 4] or gains.max() or 1
    return Despread(both[:, 0], both[:, 1], np.minimum(gains, usual) / usual)


def _despread(
    history: History, track: Track, numbers: Ints, codewords: int, scale: float | None
) -> tuple[Complexes, Reals, Reals]:
    tables, n = shift_tables(track.sf), track.chips
    length, origin = n * OVERSAMPLING, int(track.time(int(numbers[0]))) - 2 * OVERSAMPLING
    # The clock's error within one symbol is split between its ends.
    middles = (numbers + 0.5) * track.period
    starts = track.start - origin + middles - length / 2
    whole = np.floor(starts).astype(np.intp)
    width = length + 2 * OVERSAMPLING
    low, high = int(whole[0]) - OVERSAMPLING, int(whole[-1]) - OVERSAMPLING + width
    span = origin + low, origin + high
    samples = history.conditioned(*span) if scale is None else history.scaled(*span, scale)

    frequencies = track.frequencies(numbers)
    # Each symbol starts a quarter turn behind the one before.
    phases = track.carrier(middles) - frequencies * (length / 2) - numbers / 4
    correlate = loops.despread if (loops := compiled()) else _correlate
    both, noise = correlate(
        samples, starts - whole[0], frequencies, phases, tables.order, tables.outputs[:codewords]
    )
    both *= tables.signs[:codewords]

    first, cells = (origin + int(whole[0])) // GAIN_SAMPLES, length // GAIN_SAMPLES
    places = (whole - whole[0]) // GAIN_SAMPLES
    gains = history.gains(first, first + int(places[-1]) + cells)
    return both, noise, windows(gains, cells)[places] @ np.full(cells, 1 / cells, np.float32)


def _correlate(
    samples: Complexes, starts: Reals, frequencies: Reals, phases: Reals, order: Ints, outputs: Ints
) -> tuple[Complexes, Reals]:
    """These `outputs` of the matched filter and of late minus early, and the first's energy."""
    whole, step = starts.astype(np.intp), 1 / OVERSAMPLING
    times = (_TAPS - (starts - whole)[:, None]) * step
    pulses = np.stack([half_sine(times), half_sine(times - step) - half_sine(times + step)], axis=1)
    turns = phasors(-(phases[:, None] + frequencies[:, None] * times * OVERSAMPLING))
    taps = pulses.astype(np.float32) * turns[:, None]
    # A filter three chips long is three products with the samples of single chips.
    rows = windows(samples, (order.size + 1) * OVERSAMPLING)[whole]
    rows = rows.reshape(starts.size, -1, OVERSAMPLING)
    thirds = taps.reshape(-1, 6, OVERSAMPLING) @ rows.swapaxes(1, 2)
    filtered = thirds[:, 0::3, :-2] + thirds[:, 1::3, 1:-1] + thirds[:, 2::3, 2:]
    rotations = shift_tables(order.size.bit_length() - 1).rotations(frequencies * OVERSAMPLING)
    both = transform(filtered.take(order, axis=2) * rotations[:, None]).take(outputs, axis=2)
    return both, np.sum(np.abs(filtered[:, 0]) ** 2, axis=1)


def refine(track: Track, symbols: Despread, known: Ints, phases: int = 1) -> Track:
    """The track that best fits symbols despread along this one.

    The first are the `known` codewords, and the rest count by how likely each codeword is. They may
    be turned by any of `phases` equal steps.
    """
    correlations, weights = symbols.correlations, symbols.weights[:, None]
    levels = np.abs(correlations)
    shares = softmax(2 * symbols.amplitude(known) * weights * levels)
    shares[: known.size] = np.arange(shares.shape[1]) == known[:, None]
    shares *= weights
    turned = correlations * (correlations / (levels + 1e-12)) ** (phases - 1)
    track = _fit_carrier(track, np.sum(shares * turned, axis=1), phases)
    return fit_clock(track, *symbols.lateness(shares), _CLOCK_SPREAD)


def follow(
    history: History, track: Track, count: int, codewords: int, known: Ints, phases: int
) -> Track:
    """Extend a track that fits the `known` symbols to `count`.

    The span at most doubles at each step, so that the fit so far still holds at its far end.
    """
    steps = max(1, int(np.ceil(np.log2(count / known.size))))
    for span in np.geomspace(known.size, count, steps + 1)[1:]:
        track = refine(track, despread(history, track, round(span), codewords), known, phases)
    return track


def softmax(logs: Reals) -> Reals:
    """Probabilities along each row, from their logarithms."""
    shares = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -50))
    return shares / shares.sum(axis=1, keepdims=True)


def _fit_carrier(track: Track, values: Complexes, phases: int) -> Track:
    """Add the frequency and drift that best straighten `values`, which turn `phases` times over."""
    count = values.size
    size = fft.next_fast_len(8 * count)
    across = (np.arange(count) + 0.5) / (count / 2) - 1
    straightened = values * phasors(np.outer(_BENDS / (-2 * np.pi), across**2))
    near = np.arange(-48, 49)
    fits = np.abs(fft.fft(straightened, size)[:, near])
    # Where the symbols cannot tell, keep to the track as it is.
    fits -= (_BENDS[:, None] / 8) ** 2 + (near / 48) ** 2
    bend, turn = np.unravel_index(fits.argmax(), fits.shape)
    half = count * track.period / 2
    drift = float(_BENDS[bend]) / (np.pi * phases * half**2)
    shift = near[turn] / (size * phases * track.period) - drift * half
    return replace(track, frequency=track.frequency + shift, drift=track.drift + drift)


def fit_clock(track: Track, errors: Reals, energies: Reals, spread: float) -> Track:
    """One step of least squares on the symbols' `lateness`, for a clock of this expected error."""
    basis = np.stack([np.ones(errors.size), (np.arange(errors.size) + 0.5) * track.chips])
    priors = _TIMING_VARIANCE / np.array([1, spread]) ** 2
    normal = basis * energies @ basis.T + np.diag(priors)
    late, stretch = np.linalg.solve(normal, basis @ errors - priors * (0, track.stretch))
    return replace(track, start=track.start + late * OVERSAMPLING, stretch=track.stretch + stretch)
