"""Some symbols of a packet, as the detector sees them and as it would without a fault."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq

from ..arrays import Bools, Complexes, Ints, Reals
from ..receiver.detector import Detection, detect_correlations
from ..waveform import Link, Waveform
from ..waveform.codebook import rotations
from ..waveform.symbols import is_pilot
from .shifts import Correlations

#: A symbol is clear if noise alone would give its margin, or its strength, no more often than this.
MARGIN_CHANCE, STRENGTH_CHANCE = 1 / 4, 1 / 10


def derotated(waveform: Waveform, found: Correlations, positions: Ints) -> Complexes:
    return found.codewords * rotations(waveform, positions).conj()[:, None]


def pilot_gains(waveform: Waveform, d: Complexes, positions: Ints, earlier: complex) -> Complexes:
    """Each symbol's gain, from its pilot; that of the first block may be `earlier`."""
    pilots = is_pilot(waveform, positions)
    return np.concatenate([[earlier], d[pilots, 0]])[np.cumsum(pilots)]


@dataclass(frozen=True, eq=False)
class Window:
    """Each array has a row or a value for each symbol, pilots included.

    Attributes:
        piloted: Whether the gains come from pilots.
        rows: The samples, scaled to a peak of 1.
        positions: In the packet.
        gains: Those that the detector takes, to the same scale.
    """

    link: Link
    user: int
    piloted: bool
    rows: Complexes
    found: Correlations
    positions: Ints
    gains: Complexes
    detection: str

    def before(self, position: int) -> Window:
        kept = slice(max(0, position - int(self.positions[0])))
        arrays = ("rows", "found", "positions", "gains")
        return replace(self, **{name: getattr(self, name)[kept] for name in arrays})

    @cached_property
    def pilots(self) -> Bools:
        return is_pilot(self.link.waveform, self.positions)

    @cached_property
    def top_two(self) -> Reals:
        """The magnitudes of each symbol's second and first codeword."""
        return np.partition(np.abs(self.found.codewords), -2, axis=1)[:, -2:]

    @cached_property
    def strongest(self) -> tuple[Ints, Complexes]:
        """The index and the correlation of each symbol's strongest codeword."""
        d = derotated(self.link.waveform, self.found, self.positions)
        indices = np.abs(d).argmax(axis=1)
        return indices, d[np.arange(len(d)), indices]

    @cached_property
    def unshared(self) -> Bools:
        """Where the second user is on another codeword, and so leaves the first's phase alone."""
        second, first = self.top_two.T
        return self.pilots | (second >= 0.6 * self.link.beta**0.5 * first) | (self.link.users == 1)

    @cached_property
    def contents(self) -> Ints:
        """The first user's index and phase step and the second's index, as one number.

        It is 0 for a pilot, and in data as seldom as all three are 0 together.
        """
        waveform, (indices, peaks) = self.link.waveform, self.strongest
        order = 2**waveform.psk_bits
        steps = np.rint(np.angle(peaks * self.gains.conj()) * order / (2 * np.pi)).astype(np.int64)
        others = np.abs(self.found.codewords).argpartition(-2, axis=1)[:, -2]
        second = np.where(self.unshared, others, indices) * (self.link.users > 1)
        return (second * order + steps % order) * waveform.codewords + indices

    def detect(self, corrected: Correlations | None = None, phase: Reals | float = 0) -> Detection:
        """Every symbol's decision, a pilot's too, with the gains rotated by `phase`."""
        waveform, gains = self.link.waveform, self.gains
        d = derotated(waveform, corrected or self.found, self.positions)
        if corrected and self.piloted:
            gains = pilot_gains(waveform, d, self.positions, gains[0])
        link = replace(self.link, waveform=replace(waveform, pilot_interval=0))
        return detect_correlations(link, d, gains * np.exp(1j * phase), self.user, self.detection)

    def first_change(self, corrected: Correlations | None, phase: Reals | float) -> int | None:
        """The position of the first data symbol that would be decided otherwise."""
        changed = (self.detect().symbols != self.detect(corrected, phase).symbols) & ~self.pilots
        return int(self.positions[changed.argmax()]) if changed.any() else None

    def clear(self) -> Bools:
        """Which symbols stand clear of their runners-up, or of the noise."""
        ratio = _noise_ratio(self.link.waveform.codewords)
        clear = self._stands_clear(self.top_two[:, 1], self.top_two[:, 0], ratio, 1)
        if self.user == 1:
            return clear
        # A later user must be there too. By itself that proves nothing: cancelling a user who is
        # not there leaves a strong correlation.
        if self.user < self.link.users:
            # The next user is the runner-up, at β of the power; allow half of that margin in dB.
            ratio = min(ratio, self.link.beta**-0.5)
        own, share = self.detect(), self.link.powers[self.user - 1]
        return clear & self._stands_clear(np.abs(own.correlation), own.runner_up, ratio, share)

    def _stands_clear(self, winner: Reals, runner_up: Reals, ratio: float, share: float) -> Bools:
        waveform = self.link.waveform
        # At a low SF the users fill most lags, so the median is no noise floor; test their share.
        clear = winner**2 > np.minimum(ratio * runner_up**2, share / 2 * self.found.total)
        if not clear.all():
            step = waveform.oversampling * (1 + waveform.chips // 256)
            floor = np.median(self.found.power[~clear, ::step], axis=1) / np.log(2)
            strong = -np.log(1 - (1 - STRENGTH_CHANCE) ** (1 / waveform.codewords))
            clear[~clear] = winner[~clear] ** 2 > strong * floor
        return clear


@cache
def _noise_ratio(codewords: int) -> float:
    """The power ratio of winner to runner-up that noise exceeds with probability MARGIN_CHANCE.

    The K powers are exponentially distributed, so the ratio of their top two exceeds t with
    probability Π i / (i + t - 1), over i from 2 to K.
    """
    i = np.arange(2, codewords + 1)
    return float(brentq(lambda t: np.prod(i / (i + t - 1)) - MARGIN_CHANCE, 1, 100))
