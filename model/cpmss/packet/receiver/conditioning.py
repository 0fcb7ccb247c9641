"""Interference suppression: frequency-domain excision of tones, then a fast AGC against bursts."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft

from ...arrays import Complexes, Ints, Reals, windows
from ...fixed.search_spec import OVERSAMPLING
from ...kernels import compiled

_FRAME = 256
_HOP = _FRAME // 2
#: The samples that `condition` needs on each side of those that it returns.
MARGIN = 2 * _HOP
#: The samples that share one AGC gain.
GAIN_SAMPLES = 16
#: An FFT bin counts as interference above this many times its frame's median magnitude.
_LIMIT = 2.5
_SMOOTH = 5
_WINDOW = np.sin(np.pi * (np.arange(_FRAME) + 0.5) / _FRAME).astype(np.float32)
_FREQUENCIES = np.abs(fft.fftfreq(_FRAME, 1 / OVERSAMPLING))
#: For the kernel's own FFT, whose output is in bit-reversed order.
_TWIDDLES = np.exp(-2j * np.pi * np.arange(_HOP) / _FRAME).astype(np.complex64)
_REVERSED = np.arange(_FRAME).reshape([2] * _HOP.bit_length()).T.ravel().astype(np.intp)


def condition(samples: Complexes, passband: float) -> tuple[Complexes, Reals]:
    """The samples without their margins, after excision and at power 1; and the AGC's gains.

    `passband` is the channel's one-sided bandwidth, in cycles a chip. A low gain marks a stretch
    where something strong drowned the packet. Silence stays zero, and has a gain of zero.
    """
    channel, response = _channel(passband)
    if loops := compiled():
        cleaned = loops.excise(
            samples, _WINDOW, _TWIDDLES, _REVERSED[channel], response[_REVERSED], _LIMIT
        )
    else:
        cleaned = _excise(samples, channel, response)
    parts = cleaned.reshape(-1, GAIN_SAMPLES).view(np.float32)
    levelled, gains = (loops.agc if loops else _agc)(parts, _SMOOTH, _HOP // GAIN_SAMPLES)
    return levelled.view(np.complex64).ravel(), gains


def _agc(parts: Reals, smooth: int, margin: int) -> tuple[Reals, Reals]:
    """Divide each row by the RMS of the `smooth` rows around it. Drop `margin` at each end."""
    wide = parts.astype(float)
    power = np.convolve(np.einsum("ij,ij->i", wide, wide), np.ones(smooth), "same")
    envelope = np.sqrt(power[margin:-margin] / (smooth * GAIN_SAMPLES))
    gains = (1 / np.where(envelope > 1e-30, envelope, np.inf)).astype(np.float32)
    return parts[margin:-margin] * gains[:, None], gains


def _excise(samples: Complexes, channel: Ints, response: Reals) -> Complexes:
    """Attenuate the strong FFT bins, by overlap-add. Half a frame is lost at each end."""
    frames = windows(samples, _FRAME)[::_HOP] * _WINDOW
    cells = fft.fft(frames, overwrite_x=True)
    levels = np.abs(cells)
    inside = levels.take(channel, axis=1)
    inside.partition(middle := channel.size // 2)
    limits = _LIMIT * inside[:, middle, None]
    weights = (limits / np.maximum(np.maximum(levels, limits), np.float32(1e-37))) ** 2
    weights *= response
    cells *= weights
    frames = fft.ifft(cells, overwrite_x=True)
    frames *= _WINDOW
    return frames[1:, :_HOP] + frames[:-1, _HOP:]


@lru_cache(maxsize=8)
def _channel(passband: float) -> tuple[Ints, Reals]:
    """The FFT bins that lie in the channel, and the response of its filter."""
    response = np.clip((passband + 0.25 - _FREQUENCIES) / 0.25, 0, 1).astype(np.float32)
    return np.flatnonzero(passband >= _FREQUENCIES), response
