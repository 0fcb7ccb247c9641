"""Subtracting a decoded packet, which uncovers any others under it and measures its SNR."""

from __future__ import annotations

import math

import numpy as np

from ..waveform.resampling import phasors
from .frame import Frame
from .history import History
from .search import OVERSAMPLING
from .tracking import Track
from .transmitter import evaluate

#: About how many samples share one fit of the channel.
_PIECE = 2**15
#: The channel is fitted as paths at these delays in samples, which also takes up the radios'
#: filters and what is left of the timing error.
_DELAYS = (-4, -2, -1, 0, 1, 2, 4)
_PAD = 2 * OVERSAMPLING
#: The noise is measured on sums of this many despread samples, so under the packet's own spectrum.
_NOISE_SPAN = 8 * OVERSAMPLING
_SNR_LIMIT = 1e10


def cancel(history: History, track: Track, frame: Frame) -> float:
    """Subtract the packet, and return its SNR in a bandwidth of the chip rate, in dB."""
    count = frame.symbols.shape[1]
    edges = [math.ceil(track.time(number)) for number in range(count + 1)]
    edges[0], edges[-1] = edges[0] - _PAD, edges[-1] + _PAD
    step = max(8, int(_PIECE / track.period))
    signal = noise = 0.0
    for numbers in np.array_split(np.arange(count), -(-count // step)):
        start, stop = edges[numbers[0]], edges[numbers[-1] + 1]
        elapsed = np.arange(-_PAD, stop - start + _PAD) + (start - track.start)
        ideal = evaluate(frame, elapsed * (track.chips / track.period))
        ideal *= phasors(track.carrier(elapsed))
        samples, own = history.plain(start, stop), ideal[_PAD:-_PAD]
        if not (scale := float(np.abs(samples.view(np.float32)).max())):
            continue
        samples /= scale

        cuts = np.array([edges[number] - start for number in numbers] + [stop - start])
        matches = np.add.reduceat(samples * own.conj(), cuts[:-1])
        energies = np.add.reduceat(own.real**2 + own.imag**2, cuts[:-1])
        gains = np.convolve(matches, (1, 2, 1))[1:-1] / np.convolve(energies, (1, 2, 1))[1:-1]
        faded = ideal * np.pad(gains.astype(np.complex64).repeat(np.diff(cuts)), _PAD, "edge")
        paths = np.stack([faded[_PAD - delay :][: own.size] for delay in _DELAYS])
        conjugate = paths.conj()
        fit = np.linalg.lstsq(conjugate @ paths.T, conjugate @ samples, rcond=1e-5)[0]
        model = fit @ paths
        history.subtract(start, model * np.float32(scale))

        left = ((samples - model) * own.conj())[: own.size // _NOISE_SPAN * _NOISE_SPAN]
        sums = left.reshape(-1, _NOISE_SPAN).sum(axis=1)
        density = float(np.mean(np.abs(sums) ** 2) / _NOISE_SPAN * own.size / energies.sum())
        # The fit takes up noise: 5/8 of a degree of freedom for each gain, and one for each path.
        taken = 5 / 8 * numbers.size
        density /= 1 - taken / sums.size
        noise += scale**2 * density * own.size / OVERSAMPLING
        signal += scale**2 * (
            float(np.vdot(model, model).real) - (taken + len(_DELAYS) - 1) * density
        )
    ratio = signal / noise if noise else _SNR_LIMIT
    return 10 * math.log10(min(max(ratio, 1 / _SNR_LIMIT), _SNR_LIMIT))
