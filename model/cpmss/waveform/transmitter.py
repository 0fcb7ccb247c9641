"""Symbols to samples, for one user or a NOMA downlink."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Ints
from ..errors import InputError
from ..spool import PIECE_SAMPLES
from .codebook import codebook, codeword_chips, rotations
from .cpm import phase_pulse
from .link import Link
from .parameters import Waveform
from .symbols import air_positions, check_symbols, is_pilot, psk_points, split, with_pilots


def modulate(link: Link | Waveform, symbols: ArrayLike) -> Complexes:
    """One packet at mean power 1, pilots included. For several users, give a row for each."""
    return Transmitter(link).send(symbols)


class Transmitter:
    """Modulates one packet piece by piece; the pieces join as if sent at once."""

    def __init__(self, link: Link | Waveform) -> None:
        self._link = Link.of(link)
        self._sent = 0
        self._last_index: list[int | None] = [None] * self._link.users

    def send(self, symbols: ArrayLike) -> Complexes:
        link, waveform = self._link, self._link.waveform
        rows = np.atleast_2d(symbols)
        if len(rows) != link.users:
            raise InputError(f"give one row of symbols a user: {link.users}, not {len(rows)}")
        air = [with_pilots(waveform, check_symbols(waveform, row), self._sent) for row in rows]
        positions = air_positions(waveform, self._sent, rows.shape[1])
        self._sent += rows.shape[1]

        # One pilot serves all users, at full power.
        weights = np.repeat(np.sqrt(link.powers)[:, None], positions.size, axis=1)
        weights[:, is_pilot(waveform, positions)] = np.eye(link.users, 1)
        factors = weights * rotations(waveform, positions)
        samples = self._user_samples(0, air[0], factors[0])
        for user in range(1, link.users):
            samples += self._user_samples(user, air[user], factors[user])
        return samples.ravel()

    def pieces(self, rows: Ints) -> Iterator[Complexes]:
        """`send` a row of symbols for each user, a bounded number of samples at a time."""
        waveform = self._link.waveform
        step = PIECE_SAMPLES // waveform.symbol_samples
        if waveform.pilot_interval:
            step -= step // (waveform.pilot_interval + 1)
        return (self.send(rows[:, at : at + step]) for at in range(0, rows.shape[1], step))

    def _user_samples(self, user: int, air: Ints, factors: Complexes) -> Complexes:
        waveform = self._link.waveform
        index, label = split(waveform, air)
        samples = codebook(waveform)[index]
        samples *= (factors * psk_points(waveform.psk_bits)[label])[:, None]
        if waveform.memory > 1 and waveform.phase == "continuous" and air.size:
            tails = _tails(waveform)
            samples[1:, : tails.shape[1]] *= tails[index[:-1]]
            if self._last_index[user] is not None:
                samples[0, : tails.shape[1]] *= tails[self._last_index[user]]
            self._last_index[user] = int(index[-1])
        return samples


def _tails(waveform: Waveform) -> Complexes:
    """For each codeword, the phase that its last pulses have yet to add when the next starts."""
    q = phase_pulse(waveform.pulse, waveform.memory, waveform.oversampling)
    chips = codeword_chips(waveform)
    pending = np.zeros((waveform.codewords, waveform.memory - 1, waveform.oversampling))
    for age in range(1, waveform.memory):
        pending[:, : waveform.memory - age] += chips[:, -age, None, None] * (q[age:] - 0.5)
    return np.exp(2j * np.pi * float(waveform.mod_index) * pending).reshape(waveform.codewords, -1)
