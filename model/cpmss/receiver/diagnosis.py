"""Telling a good detection from one that cannot be trusted, and why."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import fft
from scipy.optimize import brentq

from ..arrays import Complexes, Reals
from ..waveform import Link, Waveform
from ..waveform.codebook import codebook
from .detector import Detection

#: A symbol is clear if noise alone would give its margin no more often than this.
NOISE_CHANCE = 1 / 4
#: With a smaller share of clear symbols, a recording looks like noise.
CLEAR_SHARE = 2 / 3
#: The search for a better alignment looks at this many symbols, within this many correlations.
SEARCH_SYMBOLS = range(4, 65)
SEARCH_CORRELATIONS = 2**23


def count_clear(link: Link, user: int, detection: Detection) -> int:
    """How many winning correlations stand clear of their runners-up."""
    ratio = _noise_ratio(link.waveform.codewords)
    if user < link.users:
        # The next user is then the runner-up, at β of the power; allow half of that margin in dB.
        ratio = min(ratio, link.beta**-0.5)
    return int(np.count_nonzero(np.abs(detection.correlation) > detection.runner_up * ratio**0.5))


@cache
def _noise_ratio(codewords: int) -> float:
    """The power of winner over runner-up that noise passes with NOISE_CHANCE.

    The K powers are exponential, so their top two exceed the ratio t with Π i / (i + t - 1),
    over i from 2 to K.
    """
    i = np.arange(2, codewords + 1)
    return float(brentq(lambda t: np.prod(i / (i + t - 1)) - NOISE_CHANCE, 1, 100))


def better_alignment(waveform: Waveform, head: Complexes) -> tuple[int, bool] | None:
    """A delay in samples, and whether to swap I and Q, if that makes `head` far stronger.

    Margins cannot show a wrong offset: codewords are shifts of one sequence, so a misplaced
    window often matches the wrong one well.
    """
    length = waveform.symbol_samples
    affordable = SEARCH_CORRELATIONS // (waveform.codewords * length)
    count = min(head.size // length, affordable, SEARCH_SYMBOLS[-1])
    samples = head[: count * length].astype(complex)
    if count not in SEARCH_SYMBOLS or not samples.any():
        return None
    samples = (samples / np.abs(samples).max()).astype(np.complex64)
    powers = _winning_powers(waveform, np.stack([samples, swap_iq(samples)]))
    swap, delay = np.unravel_index(powers.argmax(), powers.shape)
    # Within half a chip, a signal is weaker but still picks the right codeword.
    near = not swap and 2 * min(delay, length - delay) <= waveform.oversampling
    if not near and powers.max() > 2 * max(powers[0, 0], np.median(powers[swap])):
        return int(delay), bool(swap)
    return None


def _winning_powers(waveform: Waveform, rows: Complexes) -> Reals:
    """For each row and each delay, the mean power of the winning correlations."""
    # The correlation is circular, so that every delay sees the same samples.
    spectra = fft.fft(rows)
    best = np.zeros(rows.shape, np.float32)
    for template in codebook(waveform):
        matched = fft.fft(template.astype(np.complex64), rows.shape[1]).conj()
        np.maximum(best, np.abs(fft.ifft(spectra * matched)), out=best)
    return (best**2).reshape(len(rows), -1, waveform.symbol_samples).mean(axis=1)


def swap_iq(samples: Complexes) -> Complexes:
    return 1j * samples.conj()
