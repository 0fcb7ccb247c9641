"""Telling a packet from its ghosts: the copies that decode where it was never sent.

A strong sender in another channel comes through the filter's stopband, through an image or a spur
of the radio, and through MSK's own sidelobes. All codewords are shifts of one sequence, so a
sidelobe of its ambiguity function decodes too, at a wrong carrier and any delay. And a packet half
the chip rate away looks like one here with I and Q swapped, only 6 dB weaker.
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
from .cancellation import replica
from .front_end import Tuner
from .history import History
from .lookout import Lookout
from .tracking import Track

#: A packet is a ghost if the band holds this many times its power under the same chips.
_POWER_RATIO = 8
#: Half the chip rate away, a packet's amplitude reads 1/2 of its own, and a ghost's reads 2.
_AMPLITUDE_RATIO = 1.25
#: The body's symbols that are compared: about this many chips, within these counts.
_CHIPS, _FEWEST, _MOST = 2**15, 16, 48
#: What comes through a filter's stopband may be early or late by this many chips.
_SPREAD = 3
#: A sidelobe may lie at any delay, but has under this many Nths of the channel's power.
_SIDELOBE = 10


def is_ghost(history: History, lookout: Lookout, track: Track, frame: Frame) -> bool:
    return _is_mirrored(history, track, frame) or _is_faint_copy(history, lookout, track, frame)


def is_louder(there: History, here: History, track: Track, frame: Frame) -> bool:
    """Whether a packet that was heard `here` is clearly stronger `there`."""
    start, size = _span(track, 0, BODY_START)
    ideal = replica(track, frame, start, size).conj()
    both = (
        _by_symbol(each.plain(start, start + size) * ideal, BODY_START) for each in (there, here)
    )
    ratio, spread = _ratio(*both)
    return abs(ratio) - 2 * spread > _AMPLITUDE_RATIO


def slip_evidence(
    plain: History, paired: History, tuner: Tuner, track: Track, frame: Frame
) -> float:
    """The log-likelihood that a packet heard only when `paired` anew slipped, and was not swapped.

    A slip also puts I one sample ahead of Q. That leaves, beside the mirrored packet, the
    difference of each two samples of the true one.
    """
    count = min(frame.symbols.shape[1], max(_MOST, 4 * _CHIPS // track.chips))
    start, size = _span(track, 0, count)
    now, later = (replica(track, frame, start + lead, size) for lead in (0, 1 / tuner.step))
    difference = np.multiply(later * phasors(np.array([-tuner.shift])) - now, 0.5j)
    gains = _by_symbol(paired.plain(start, start + size) * now.conj(), count)
    seen = _by_symbol(plain.plain(start, start + size) * difference.conj(), count)
    share, spread = _ratio(seen, gains * _by_symbol(np.abs(difference) ** 2, count))
    return (share.real - 0.5) / (spread**2 / 2 + 1e-3)


def _is_mirrored(history: History, track: Track, frame: Frame) -> bool:
    start, size = _span(track, 0, BODY_START)
    samples, half = history.plain(start, start + size), track.chips / track.period / 2
    own = _by_symbol(samples * replica(track, frame, start, size).conj(), BODY_START)
    wander = None if track.wander is None else -track.wander
    images = (
        replace(track, frequency=side - track.frequency, drift=-track.drift, wander=wander)
        for side in (half, -half)
    )
    ratios = (
        _ratio(_by_symbol(samples * replica(image, frame, start, size), BODY_START), own)
        for image in images
    )
    return any(abs(ratio) - 2 * spread > _AMPLITUDE_RATIO for ratio, spread in ratios)


def _is_faint_copy(history: History, lookout: Lookout, track: Track, frame: Frame) -> bool:
    # All packets open alike, so only the body tells whose chips they are.
    count = min(max(_CHIPS // track.chips, _FEWEST), _MOST, frame.symbols.shape[1] - BODY_START)
    start, size = _span(track, BODY_START, count)
    ideal = replica(track, frame, start, size).conj()
    own, share = (
        np.mean(np.abs(_by_symbol(read(start, start + size) * ideal, count)) ** 2)
        for read in (history.plain, history.conditioned)
    )
    # A clear packet is no sidelobe, whoever else sends much the same bytes at much the same time.
    reach = track.chips if share * track.chips < _SIDELOBE else _SPREAD
    return bool(_band_power(lookout, track, frame, count, reach) > _POWER_RATIO * own)


def _band_power(lookout: Lookout, track: Track, frame: Frame, count: int, reach: int) -> float:
    """The power with which the band holds the body's first symbols, within `reach` chips of ours.

    It is found on any carrier, by differential detection, and is 0 unless it is clear.
    """
    chips = np.arange(count * track.chips + 1.0) + BODY_START * track.chips
    ideal = evaluate(frame, chips)
    middles = track.time(0) + (chips[:-1] + 0.5) * (track.period / track.chips)
    # Turns are half a chip apart.
    places = np.rint(middles * (2 / OVERSAMPLING)).astype(np.int64)
    turns = lookout.turns(int(places[0]) - 2 * reach, int(places[-1]) + 2 * reach + 1)
    turns -= turns.mean()  # tones
    places, sent = (places - places[0]).astype(np.intp), np.zeros(turns.size, complex)
    sent[places] = ideal[1:] * ideal[:-1].conj()
    size = fft.next_fast_len(turns.size)
    sums = fft.ifft(fft.fft(turns, size) * fft.fft(sent, size).conj())[: 4 * reach + 1]
    near, found = 2 * (reach - _SPREAD), 0.0
    for lag in {int(abs(sums).argmax()), near + int(abs(sums[near:][: 4 * _SPREAD + 1]).argmax())}:
        products = turns[places + lag] * sent[places].conj() * np.exp(-1j * np.angle(sums[lag]))
        # Medians, since another packet of this SF matches in a few symbols by chance.
        powers = products.real.reshape(count, -1).mean(axis=1)
        power = float(np.median(powers))
        scatter = 10 * np.median(np.abs(powers - power)) / math.sqrt(count)
        # Any other codeword correlates by 1/N.
        chance = np.median(np.abs(products)) * (4 / math.sqrt(places.size) + 2 / track.chips)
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
    """What `basis` must be multiplied by to fit `values`, and the standard error of that."""
    energy = float(np.vdot(basis, basis).real) or math.inf
    ratio = complex(np.vdot(basis, values)) / energy
    return ratio, math.sqrt(np.mean(np.abs(values - ratio * basis) ** 2) / energy)
