"""Pursuing a sender that fades, or whose carrier or clock is further off than `follow` expects.

It needs no phase beyond the turn from one symbol to the next. That takes a stronger signal than a
coherent fit does, so it is tried only once that has failed.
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
from .tracking import Despread, Track, despread, fit_clock, follow, softmax

#: The symbols by which a pursuit goes on at a time.
_STEP = 16
#: What a change of the frequency costs from one symbol to the next, and a change of that change,
#: against the misfit of one strong symbol. The first follows a carrier as it settles or drifts;
#: the second holds it through long fades.
SUPPLE, STIFF = (0.5, 300.0), (1e3, 1e5)
#: The clock error that is expected, in chips a symbol.
_SLIP = 0.1
#: No symbol counts for more than this Es/N0: fading and other senders disturb strong ones too.
_STRONG = 12.0
#: A further track is worth decoding if it gathers this many times the energy of the best so far.
_GAIN = 1.01
#: A packet with this share of the channel's power may be taken for interference, and distorted by
#: the conditioning. That is too much for NOMA's near user where there is no code.
_DOMINANT = 0.3
_NOTHING = np.zeros(0, np.intp)


class Pursuit:
    """The frequency and time that each of `count` symbols showed, and the track through them."""

    def __init__(self, track: Track, count: int, costs: tuple[float, float] = SUPPLE) -> None:
        self._first = self._track = track
        self._costs = costs
        #: At the start of each symbol: the frequency in cycles a sample, and its weight.
        self._frequencies, self._weights = np.zeros((2, count + 1))
        #: Each symbol's `lateness` against the first track.
        self._errors, self._energies = np.zeros((2, count))

    def step(
        self, symbols: Despread, first: int = 0, known: Ints = _NOTHING, phases: int = 1
    ) -> Track:
        """Take symbols from `first` on, despread along the last track, and give a better one.

        The packet opens with the `known` codewords, and the rest may be turned by any of `phases`
        equal steps.
        """
        track, numbers = self._track, first + np.arange(symbols.weights.size)
        shares = _shares(symbols, known[first:][: numbers.size])
        errors, energies = symbols.lateness(shares)
        middles, origin = numbers + 0.5, self._first
        moved = track.start - origin.start + middles * (track.period - origin.period)
        self._errors[numbers] = errors + moved / OVERSAMPLING * energies
        self._energies[numbers] = energies

        values = np.einsum("ij,ij->i", shares, symbols.correlations)
        folds = np.where(numbers[1:] < known.size, 1, phases)
        turns = np.exp(1j * folds * np.angle(values[1:] * values[:-1].conj()))
        weights = 2 / _STRONG * energies[1:] * energies[:-1] / (energies[1:] + energies[:-1] + 1e-9)
        # Each turn is taken within half a cycle of the usual one.
        usual = np.angle(np.sum(weights * turns)) if phases == 1 else 0
        strays = np.angle(turns * np.exp(-1j * usual))
        # One that is far from it may well belong to a peak of the noise.
        angles, weights = (usual + strays) / folds, weights * np.cos(strays / 2) ** 4
        cycles = np.diff(track.carrier(middles * track.period)) + angles / (2 * np.pi)
        self._frequencies[numbers[1:]], self._weights[numbers[1:]] = cycles / track.period, weights

        track = fit_clock(self._first, self._errors, self._energies, _SLIP / track.chips)
        smooth = _smooth(self._frequencies, self._weights, self._costs, self._first.frequency)
        centre = float(smooth[smooth.size // 2])
        wander = np.cumsum((smooth[1:] + smooth[:-1]) / 2 - centre) * track.period
        self._track = replace(track, frequency=centre, drift=0.0, wander=np.append(0, wander))
        return self._track


def pursue(
    history: History, track: Track, count: int, codewords: int, known: Ints, phases: int = 1,
    costs: tuple[float, float] = SUPPLE,
) -> Track:  # fmt: skip
    """Extend a track that fits the `known` symbols to `count`. Each symbol is looked at twice."""
    pursuit, first = Pursuit(track, count, costs), 0
    for reach in range(known.size, count + 2 * _STEP, _STEP):
        symbols = despread(history, track, min(reach, count), codewords, first)
        track, first = pursuit.step(symbols, first, known, phases), max(0, reach - _STEP - 1)
    return track


def ways_to_follow(
    history: History, track: Track, header: Header
) -> Iterator[tuple[Track, Despread]]:
    """Tracks through a whole packet, with its symbols along them: the most sensitive first."""
    format, best = header.format, 0.0
    shape = header.symbols, 2**format.index_bits
    ways = [SUPPLE, STIFF] if track.wander is not None else [None, SUPPLE, STIFF]
    for costs in ways:
        given = history, track, *shape, header.opening(), 2**format.psk_bits
        found = pursue(*given, costs) if costs else follow(*given)
        symbols = despread(history, found, *shape)
        energy = float(np.mean(np.abs(symbols.correlations).max(axis=1) ** 2))
        if energy > _GAIN * best:
            best = energy
            yield found, symbols
            if energy > _DOMINANT * track.chips:
                yield found, despread(history, found, *shape, plain=True)


def _shares(symbols: Despread, known: Ints) -> Reals:
    """How much each correlation counts: its chance of being the signal, and less if strong."""
    powers = np.abs(symbols.correlations) ** 2
    codewords = powers.shape[1]
    # The log-likelihoods of a Rayleigh signal of Es/N0 4, and in the last column of none.
    logs = np.pad(0.8 * powers - np.log(5 * codewords), ((0, 0), (0, 1)))
    sent = np.arange(codewords) == known[:, None]
    logs[: known.size, :-1] += np.where(sent, np.log(codewords), -np.inf)
    return softmax(logs)[:, :-1] * (_STRONG / np.maximum(powers, _STRONG))


def _smooth(values: Reals, weights: Reals, costs: tuple[float, float], guess: float) -> Reals:
    """Whittaker's smoother, with costs on the first and the second differences."""
    bands = np.zeros((3, values.size))
    for cost, taps in zip(costs, ((1, -1), (1, -2, 1)), strict=True):
        rows = np.full(values.size - len(taps) + 1, cost)
        for lag in range(len(taps)):
            band = np.convolve(rows, np.multiply(taps[lag:], taps[: len(taps) - lag]))
            bands[lag, : band.size] += band
    bands[0] += weights + 1e-6
    return guess + solveh_banded(bands, weights * (values - guess), lower=True, check_finite=False)
