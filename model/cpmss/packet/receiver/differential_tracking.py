"""Differential tracking, for a sender that fades, or whose carrier or clock moves too fast to fit.

As in a frequency-locked loop (FLL), the frequency comes from the phase difference between
successive symbols, but a smoother over the whole packet replaces the loop filter. That needs a
higher SNR than `track_coherently` does, so it is tried only once that has failed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import solveh_banded

from ...arrays import Ints, Reals
from ...fixed.search_spec import OVERSAMPLING
from ..format.frame import Header
from .history import History
from .tracking import Despread, Track, despread, fit_clock, softmax, track_coherently

#: The symbols by which the track is extended at a time.
_STEP = 16
#: The smoother's two bandwidths, as penalties on the frequency's first and second differences,
#: relative to the squared error of one strong symbol. The wide one follows a carrier as it settles
#: or drifts; the narrow one holds it through long fades.
WIDE, NARROW = (0.5, 300.0), (1e3, 1e5)
#: The prior standard deviation of the clock's error, in chips a symbol.
_CLOCK_SIGMA = 0.1
#: A symbol's weight is capped at this Es/N0: fading and other senders disturb strong ones too.
_MAX_ESN0 = 12.0
#: A further track is worth decoding if it gathers this many times the energy of the best so far.
_GAIN = 1.01
#: A packet with this share of the channel's power may be taken for interference, and distorted by
#: the conditioning. NOMA's near user cannot bear that when uncoded, so it is also tried without.
_DOMINANT = 0.3
_NONE_KNOWN = np.zeros(0, np.intp)


class DifferentialTracker:
    """Keeps frequency and timing measurements for `count` symbols, and fits a track to them."""

    def __init__(self, track: Track, count: int, penalties: tuple[float, float] = WIDE) -> None:
        self._first = self._track = track
        self._penalties = penalties
        #: At the start of each symbol: the frequency in cycles a sample, and its weight.
        self._frequencies, self._weights = np.zeros((2, count + 1))
        #: Each symbol's `timing_errors` against the first track.
        self._errors, self._energies = np.zeros((2, count))

    def step(
        self, symbols: Despread, first: int = 0, known: Ints = _NONE_KNOWN, phases: int = 1
    ) -> Track:
        """Take symbols from `first` on, despread along the last track, and give a better one.

        The packet opens with the `known` codewords, and the rest may carry PSK with this many
        `phases`.
        """
        track, numbers = self._track, first + np.arange(symbols.weights.size)
        shares = _shares(symbols, known[first:][: numbers.size])
        errors, energies = symbols.timing_errors(shares)
        middles, origin = numbers + 0.5, self._first
        moved = track.start - origin.start + middles * (track.period - origin.period)
        self._errors[numbers] = errors + moved / OVERSAMPLING * energies
        self._energies[numbers] = energies

        values = np.einsum("ij,ij->i", shares, symbols.correlations)
        orders = np.where(numbers[1:] < known.size, 1, phases)
        rotations = np.exp(1j * orders * np.angle(values[1:] * values[:-1].conj()))
        weights = (
            2 / _MAX_ESN0 * energies[1:] * energies[:-1] / (energies[1:] + energies[:-1] + 1e-9)
        )
        # Each phase difference is unwrapped to within half a cycle of the mean.
        mean_angle = np.angle(np.sum(weights * rotations)) if phases == 1 else 0
        deviations = np.angle(rotations * np.exp(-1j * mean_angle))
        # One far from the mean is probably a noise peak, so it gets less weight.
        angles, weights = (mean_angle + deviations) / orders, weights * np.cos(deviations / 2) ** 4
        cycles = np.diff(track.carrier(middles * track.period)) + angles / (2 * np.pi)
        self._frequencies[numbers[1:]], self._weights[numbers[1:]] = cycles / track.period, weights

        track = fit_clock(self._first, self._errors, self._energies, _CLOCK_SIGMA / track.chips)
        smooth = _smooth(self._frequencies, self._weights, self._penalties, self._first.frequency)
        centre = float(smooth[smooth.size // 2])
        phase_residual = np.cumsum((smooth[1:] + smooth[:-1]) / 2 - centre) * track.period
        self._track = replace(
            track, frequency=centre, drift=0.0, phase_residual=np.append(0, phase_residual)
        )
        return self._track


def track_differentially(
    history: History, track: Track, count: int, codewords: int, known: Ints, phases: int = 1,
    penalties: tuple[float, float] = WIDE,
) -> Track:  # fmt: skip
    """Extend a track that fits the `known` symbols to `count`. Each symbol is measured twice."""
    tracker, first = DifferentialTracker(track, count, penalties), 0
    for stop in range(known.size, count + 2 * _STEP, _STEP):
        symbols = despread(history, track, min(stop, count), codewords, first)
        track, first = tracker.step(symbols, first, known, phases), max(0, stop - _STEP - 1)
    return track


def tracks_to_try(
    history: History, track: Track, header: Header
) -> Iterator[tuple[Track, Despread]]:
    """Tracks through a whole packet, with its symbols along them: the most sensitive first."""
    format, best = header.format, 0.0
    shape = header.symbols, 2**format.index_bits
    bandwidths = [WIDE, NARROW] if track.phase_residual is not None else [None, WIDE, NARROW]
    for penalties in bandwidths:
        given = history, track, *shape, header.opening(), 2**format.psk_bits
        found = track_differentially(*given, penalties) if penalties else track_coherently(*given)
        symbols = despread(history, found, *shape)
        energy = float(np.mean(np.abs(symbols.correlations).max(axis=1) ** 2))
        if energy > _GAIN * best:
            best = energy
            yield found, symbols
            if energy > _DOMINANT * track.chips:
                yield found, despread(history, found, *shape, plain=True)


def _shares(symbols: Despread, known: Ints) -> Reals:
    """Each correlation's weight: the probability that it is the signal, scaled down if strong."""
    powers = np.abs(symbols.correlations) ** 2
    codewords = powers.shape[1]
    # The log-likelihoods of a Rayleigh signal of Es/N0 4, and in the last column of none.
    logs = np.pad(0.8 * powers - np.log(5 * codewords), ((0, 0), (0, 1)))
    sent = np.arange(codewords) == known[:, None]
    logs[: known.size, :-1] += np.where(sent, np.log(codewords), -np.inf)
    return softmax(logs)[:, :-1] * (_MAX_ESN0 / np.maximum(powers, _MAX_ESN0))


def _smooth(values: Reals, weights: Reals, penalties: tuple[float, float], guess: float) -> Reals:
    """Whittaker's smoother, with penalties on the first and the second differences."""
    bands = np.zeros((3, values.size))
    for penalty, taps in zip(penalties, ((1, -1), (1, -2, 1)), strict=True):
        rows = np.full(values.size - len(taps) + 1, penalty)
        for lag in range(len(taps)):
            band = np.convolve(rows, np.multiply(taps[lag:], taps[: len(taps) - lag]))
            bands[lag, : band.size] += band
    bands[0] += weights + 1e-6
    return guess + solveh_banded(bands, weights * (values - guess), lower=True, check_finite=False)
