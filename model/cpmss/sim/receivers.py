"""The receivers of all schemes, with successive cancellation. Users count from 0 inside."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Ints
from ..errors import InputError, check_int
from ..receiver import check_gains, check_samples
from ..symbols import is_pilot, join
from . import viterbi
from .scenario import Scenario
from .signalling import Signalling, signalling


def detect(
    scenario: Scenario, samples: ArrayLike, gains: ArrayLike | None = None, user: int = 1
) -> Ints:
    """A user's symbols, from one packet of whole symbols. Arguments are as in `cpmss.detect`."""
    link, length = scenario.link, scenario.waveform.symbol_samples
    link.check_receiver(check_int("user", user, 1, link.users), gains is not None)
    if gains is None and not scenario.linear:
        raise InputError(f"{scenario.scheme} is coherent; give the channel gain")
    r = check_samples(samples)
    if r.size % length or not r.size:
        raise InputError(f"give one or more whole symbols of {length} samples each")
    rows = r.reshape(-1, length)
    known = None if gains is None else check_gains(gains, len(rows))
    return from_samples(signalling(scenario), rows, known, user - 1)


def from_samples(signal: Signalling, rows: Complexes, gains: Complexes | None, user: int) -> Ints:
    if signal.scenario.linear or gains is None:
        return from_correlations(signal, signal.correlate(rows), gains, user)
    for stronger in range(user):
        index = _despread(signal, rows, gains, stronger)
        sent = signal.templates[signal.own(stronger).start + index]
        expected = gains * signal.turns(len(rows))
        label = _slice(signal, np.einsum("ij,ij->i", rows, sent.conj()) * expected.conj())
        sent *= (signal.amplitudes[stronger] * expected * signal.points[label])[:, None]
        rows = rows - sent
    return _despread(signal, rows, gains, user)


def _despread(signal: Signalling, rows: Complexes, gains: Complexes, user: int) -> Ints:
    """Viterbi to hard chips, then the codeword that agrees with most of them."""
    weighted = rows * gains.conj().astype(rows.dtype)[:, None]
    chips = viterbi.demodulate(signal.scenario.waveform, weighted).astype(np.float32)
    return np.argmax(chips @ signal.chips[signal.own(user)].T.astype(np.float32), axis=1)


def from_correlations(signal: Signalling, d: Complexes, gains: Complexes | None, user: int) -> Ints:
    """Decide on the correlations, which are changed. Without `gains`, use the pilots."""
    waveform = signal.scenario.waveform
    if gains is None:
        gains = np.repeat(d[:: waveform.pilot_interval + 1, 0], waveform.pilot_interval + 1)
    if waveform.pilot_interval:
        data = np.flatnonzero(~is_pilot(waveform, np.arange(len(d))))
        d, gains = d[data], gains[data]
    for stronger in range(user):
        own = signal.own(stronger)
        index, label = _decide(signal, d[:, own], gains)
        sent = signal.gram[own].astype(d.dtype).take(index, axis=0)
        sent *= (signal.amplitudes[stronger] * gains * signal.points[label]).astype(d.dtype)[
            :, None
        ]
        d -= sent
    index, label = _decide(signal, d[:, signal.own(user)], gains)
    return index if signal.scenario.antipodal else join(waveform, index, label)


def _decide(signal: Signalling, d: Complexes, gains: Complexes) -> tuple[Ints, Ints]:
    if signal.scenario.detection == "ml":
        aligned = d * gains.conj()[:, None]
        strength = np.zeros(d.shape)
        for point in signal.points:
            np.maximum(strength, (aligned * point.conj()).real, out=strength)
    else:
        strength = (d.real**2 + d.imag**2).astype(float)  # argmax is quicker on doubles
    index = strength.argmax(axis=1)
    if signal.points.size == 1:
        return index, np.zeros_like(index)
    return index, _slice(signal, d[np.arange(len(d)), index] * gains.conj())


def _slice(signal: Signalling, values: Complexes) -> Ints:
    """The label of the point nearest to each value."""
    return (values[:, None] * signal.points.conj()).real.argmax(axis=1)
