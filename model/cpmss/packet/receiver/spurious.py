"""Rejecting spurious responses: copies of a packet that decode in a channel where it was not sent.

A strong sender in another channel leaks through the filter's stopband, through an image or a spur
of the radio, and through MSK's own spectral sidelobes. All codewords are shifts of one sequence, so
a sidelobe of its ambiguity function decodes too, at a wrong carrier and any delay. And a packet
half the chip rate away looks like one here with I and Q swapped, only 6 dB weaker.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from ...arrays import Complexes
from ...fixed.search_spec import OVERSAMPLING
from ...waveform.resampling import phasors
from ..format.frame import BODY_START, Frame
from ..transmitter import evaluate
from .band_monitor import BandMonitor
from .cancellation import replica
from .front_end import Tuner
from .history import History
from .tracking import Track

#: A packet is spurious if the whole band holds the same chips at this many times its power.
_POWER_RATIO = 8
#: Measured half the chip rate away, a true packet has 1/2 of its amplitude, and an image has twice.
_AMPLITUDE_RATIO = 1.25
#: The body's symbols that are compared: about this many chips, within these counts.
_CHIPS, _FEWEST, _MOST = 2**15, 16, 48
#: What comes through a filter's stopband may be early or late by this many chips.
_NEAR_LAG = 3
#: A sidelobe may lie at any delay, but its share of the channel's power is below _SIDELOBE / N.
_SIDELOBE = 10


def is_spurious(history: History, monitor: BandMonitor, track: Track, frame: Frame) -> bool:
    return _is_image(history, track, frame) or _is_leakage(history, monitor, track, frame)


def is_stronger(there: History, here: History, track: Track, frame: Frame) -> bool:
    """Whether a packet that was decoded `here` is clearly stronger `there`."""
    start, size = _span(track, 0, BODY_START)
    ideal = replica(track, frame, start, size).conj()
    both = (
        _by_symbol(each.plain(start, start + size) * ideal, BODY_START) for each in (there, here)
    )
    ratio, sigma = _ratio(*both)
    return abs(ratio) - 2 * sigma > _AMPLITUDE_RATIO


def slip_llr(plain: History, paired: History, tuner: Tuner, track: Track, frame: Frame) -> float:
    """The log-likelihood ratio of an I/Q slip to swapped I and Q.

    Both mirror the spectrum, so that the packet decodes only in the `paired` history. But a slip
    also puts I one sample ahead of Q. That leaves in the `plain` history, beside the mirrored
    packet, the first difference of the true one.
    """
    count = min(frame.symbols.shape[1], max(_MOST, 4 * _CHIPS // track.chips))
    start, size = _span(track, 0, count)
    now, later = (replica(track, frame, start + lead, size) for lead in (0, 1 / tuner.step))
    difference = np.multiply(later * phasors(np.array([-tuner.shift])) - now, 0.5j)
    gains = _by_symbol(paired.plain(start, start + size) * now.conj(), count)
    seen = _by_symbol(plain.plain(start, start + size) * difference.conj(), count)
    share, sigma = _ratio(seen, gains * _by_symbol(np.abs(difference) ** 2, count))
    return (share.real - 0.5) / (sigma**2 / 2 + 1e-3)


def _is_image(history: History, track: Track, frame: Frame) -> bool:
    start, size = _span(track, 0, BODY_START)
    samples, half = history.plain(start, start + size), track.chips / track.period / 2
    own = _by_symbol(samples * replica(track, frame, start, size).conj(), BODY_START)
    phase_residual = None if track.phase_residual is None else -track.phase_residual
    images = (
        replace(
            track,
            frequency=side - track.frequency,
            drift=-track.drift,
            phase_residual=phase_residual,
        )
        for side in (half, -half)
    )
    ratios = (
        _ratio(_by_symbol(samples * replica(image, frame, start, size), BODY_START), own)
        for image in images
    )
    return any(abs(ratio) - 2 * sigma > _AMPLITUDE_RATIO for ratio, sigma in ratios)


def _is_leakage(history: History, monitor: BandMonitor, track: Track, frame: Frame) -> bool:
    # All packets have the same preamble, so only the body identifies one.
    count = min(max(_CHIPS // track.chips, _FEWEST), _MOST, frame.symbols.shape[1] - BODY_START)
    start, size = _span(track, BODY_START, count)
    ideal = replica(track, frame, start, size).conj()
    own, share = (
        np.mean(np.abs(_by_symbol(read(start, start + size) * ideal, count)) ** 2)
        for read in (history.plain, history.conditioned)
    )
    # A packet that is strong in its channel is no sidelobe, even if a neighbour sends much the same
    # bytes at much the same time.
    max_lag = track.chips if share * track.chips < _SIDELOBE else _NEAR_LAG
    return bool(_band_power(monitor, track, frame, count, max_lag) > _POWER_RATIO * own)


def _band_power(
    monitor: BandMonitor, track: Track, frame: Frame, count: int, max_lag: int
) -> float:
    """The power of the body's first symbols anywhere in the band, within `max_lag` chips of ours.

    It is found on any carrier, by differential detection, and is 0 unless it is significant.
    """
    chips = np.arange(count * track.chips + 1.0) + BODY_START * track.chips
    ideal = evaluate(frame, chips)
    middles = track.time(0) + (chips[:-1] + 0.5) * (track.period / track.chips)
    # The differential products are half a chip apart.
    places = np.rint(middles * (2 / OVERSAMPLING)).astype(np.int64)
    products = monitor.products(int(places[0]) - 2 * max_lag, int(places[-1]) + 2 * max_lag + 1)
    products -= products.mean()  # removes tones
    places, sent = (places - places[0]).astype(np.intp), np.zeros(products.size, complex)
    sent[places] = ideal[1:] * ideal[:-1].conj()
    size = fft.next_fast_len(products.size)
    sums = fft.ifft(fft.fft(products, size) * fft.fft(sent, size).conj())[: 4 * max_lag + 1]
    near, found = 2 * (max_lag - _NEAR_LAG), 0.0
    for lag in {
        int(abs(sums).argmax()),
        near + int(abs(sums[near:][: 4 * _NEAR_LAG + 1]).argmax()),
    }:
        matches = products[places + lag] * sent[places].conj() * np.exp(-1j * np.angle(sums[lag]))
        # Medians, since another packet of this SF matches in a few symbols by chance.
        powers = matches.real.reshape(count, -1).mean(axis=1)
        power = float(np.median(powers))
        scatter = 10 * np.median(np.abs(powers - power)) / math.sqrt(count)
        # Any other codeword correlates by 1/N.
        chance = np.median(np.abs(matches)) * (4 / math.sqrt(places.size) + 2 / track.chips)
        if power > max(scatter, chance, found):
            found = power
    return found


def _span(track: Track, first: int, count: int) -> tuple[int, int]:
    """The start and the size of a stretch that divides into these symbols, nearly enough."""
    return round(track.time(first)), count * round(track.period)


def _by_symbol(values: Complexes, count: int) -> Complexes:
    size = values.size // count
    return (values.reshape(count, size) @ np.full(size, 1 / size, values.dtype)).astype(complex)


def _ratio(values: Complexes, basis: Complexes) -> tuple[complex, float]:
    """The least-squares gain from `basis` to `values`, and its standard error."""
    energy = float(np.vdot(basis, basis).real) or math.inf
    ratio = complex(np.vdot(basis, values)) / energy
    return ratio, math.sqrt(np.mean(np.abs(values - ratio * basis) ** 2) / energy)
