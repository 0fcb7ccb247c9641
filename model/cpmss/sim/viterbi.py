"""Coherent maximum-likelihood sequence detection (MLSD) of binary CPM, by the Viterbi algorithm.

Dividing the signal by that of all -1 chips tilts its phase (Rimoldi's decomposition), which leaves
a trellis that is the same at every chip. With bit 1 for a chip of +1, a state's high part is the
count of ones whose pulse is over, modulo h's denominator, and its low part the last L - 1 bits. A
packet starts in state 0.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..arrays import Complexes, Ints, Reals
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.cpm import cpm, phase_pulse, settled_phase

MAX_STATES = 128
#: The traceback depth, in chips for each state: the overlap on each side of a window, in which its
#: survivors merge.
MARGIN = 8
#: The chips that a window decides, in margins.
STRIDE = 10


def states(waveform: Waveform) -> int:
    return waveform.mod_index.denominator << (waveform.memory - 1)


def check_trellis(waveform: Waveform) -> None:
    if states(waveform) > MAX_STATES:
        raise InputError(
            f"the Viterbi receiver would need {states(waveform)} states and the limit is "
            f"{MAX_STATES}; use a modulation index with a smaller denominator, or less memory"
        )


def demodulate(waveform: Waveform, rows: Complexes) -> Ints:
    """The likeliest chips of a packet, given a row a symbol, times its gain's conjugate."""
    count, oversampling = len(rows), waveform.oversampling
    if waveform.phase == "restart":
        tilted = rows.reshape(count, waveform.chips, oversampling) * _tilt(waveform, waveform.chips)
        return _search(waveform, tilted, count)

    # NumPy is quick only across many searches, so the packet is cut into overlapping windows.
    total, margin = count * waveform.chips, MARGIN * states(waveform)
    stride = STRIDE * margin
    tilted = np.zeros(((total // stride + 1) * stride + 2 * margin, oversampling), np.complex64)
    np.multiply(rows.reshape(total, oversampling), _tilt(waveform, total), out=tilted[:total])
    windows = np.lib.stride_tricks.sliding_window_view(tilted, stride + 2 * margin, axis=0)
    chips = _search(waveform, windows[::stride].transpose(0, 2, 1), 1)
    joined = np.concatenate([chips[0, :margin], chips[:, margin:-margin].ravel()])
    return joined[:total].reshape(count, waveform.chips)


@lru_cache(maxsize=2)
def _tilt(waveform: Waveform, chips: int) -> Complexes:
    return cpm(waveform, np.full(chips, -1)).conj().reshape(chips, -1).astype(np.complex64)


@lru_cache(maxsize=2)
def _trellis(waveform: Waveform) -> tuple[Ints, Ints, Reals]:
    """For the two branches into each state: where each starts, its chip, and its I and Q."""
    h, memory = waveform.mod_index, waveform.memory
    ones, bits = np.divmod(np.arange(2 * states(waveform)), 2**memory)  # the newest bit lowest
    recent = 2 ** (memory - 1)
    source = ones * recent + bits // 2
    target = (ones + bits // recent) % h.denominator * recent + bits % recent
    q = phase_pulse(waveform.pulse, memory, waveform.oversampling)
    moving = (bits[:, None] >> np.arange(memory) & 1) @ q
    phase = settled_phase(h, 2 * ones)[:, None] + 4 * np.pi * float(h) * moving
    order = np.argsort(target, kind="stable").reshape(-1, 2).T.ravel()
    samples = np.exp(1j * phase[order]).astype(np.complex64).view(np.float32)
    return source[order], (2 * (bits[order] & 1) - 1).astype(np.int8), samples


def _search(waveform: Waveform, windows: Complexes, from_rest: int) -> Ints:
    """Search each window of (chips, P) samples. The first `from_rest` start in state 0."""
    source, chip, samples = _trellis(waveform)
    (count, length, _), size = windows.shape, states(waveform)
    received = np.ascontiguousarray(windows.transpose(1, 0, 2), np.complex64).view(np.float32)
    metric = np.zeros((size, count), np.float32)
    metric[1:, :from_rest] = -np.inf
    second = np.empty((length, size, count), bool)
    for at in range(length):
        # The envelope is constant, so the nearest path is the one that correlates best.
        paths = samples @ received[at].T
        paths += metric.take(source, axis=0)
        np.greater(paths[size:], paths[:size], out=second[at])
        metric = np.maximum(paths[size:], paths[:size])

    state, window = metric.argmax(axis=0), np.arange(count)
    chips = np.empty((length, count), np.int8)
    for at in reversed(range(length)):
        branch = state + size * second[at].take(state * count + window)
        chips[at], state = chip.take(branch), source.take(branch)
    return chips.T
