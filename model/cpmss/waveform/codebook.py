"""The codebook: its shifts of the m-sequence, their samples, and what follows from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from ..arrays import Complexes, Ints
from .cpm import chip_samples, chip_states, settled_phase
from .parameters import Waveform
from .sequences import lfsr_states, m_sequence

#: The most samples of a codebook that are written out at once: 16 MiB.
HELD_SAMPLES = 2**20


def _positions(waveform: Waveform) -> Ints:
    """Where in the m-sequence each state of the shift register occurs."""
    positions = np.zeros(waveform.chips + 1, dtype=np.int64)
    states = lfsr_states(m_sequence(waveform.sf, waveform.taps), waveform.sf)
    positions[states] = np.arange(waveform.chips)
    return positions


def feedback_mask(waveform: Waveform) -> int:
    """The state bits whose parity is the next bit, for a register that shifts right."""
    bits, positions = m_sequence(waveform.sf, waveform.taps), _positions(waveform)
    following = (positions[1 << np.arange(waveform.sf)] + waveform.sf) % waveform.chips
    return sum(int(bit) << i for i, bit in enumerate(bits[following]))


def shifts(waveform: Waveform) -> Ints:
    """How far each codeword is shifted left from the m-sequence."""
    index = np.arange(waveform.codewords)
    if waveform.selection == "seeded":
        return _positions(waveform)[index << 2 | 0b01]
    if waveform.selection == "alternate":
        return 2 * index
    return np.array(waveform.selection)


def codeword_bits(waveform: Waveform) -> Ints:
    """The codebook as K rows of N bits."""
    bits = m_sequence(waveform.sf, waveform.taps)
    return np.stack([np.roll(bits, -shift) for shift in shifts(waveform)])


def codeword_chips(waveform: Waveform) -> Ints:
    """The codebook as K rows of N chips, +1 or -1."""
    return 1 - 2 * codeword_bits(waveform)


@dataclass(frozen=True, eq=False)
class Codebook:
    """A matrix with a row for each codeword. A large one is written out only in parts.

    Attributes:
        shapes: The P samples of each different chip; there are few.
        codes: For each codeword, the shape of each of its chips.
    """

    shapes: Complexes
    codes: Ints

    @classmethod
    def of(
        cls, chips: Ints, memory: int, period: int, shape: Callable[[Ints, list[Ints]], Complexes]
    ) -> Codebook:
        """`shape` gives the samples of `chip_states`, whose sums count modulo `period`."""
        keys, active = chip_states(chips, memory)
        keys %= period
        for digit in active:
            keys *= 3
            keys += digit + 1
        used = np.zeros(period * 3**memory, bool)
        used[keys] = True
        settled, *digits = np.unravel_index(np.flatnonzero(used), (period, *[3] * memory))
        codes = (np.cumsum(used) - 1).astype(np.uint16)[keys]
        return cls(shape(settled, [digit - 1 for digit in digits]), codes)

    @classmethod
    def modulated(cls, waveform: Waveform, chips: Ints) -> Codebook:
        period = 2 * waveform.mod_index.denominator
        return cls.of(chips, waveform.memory, period, partial(chip_samples, waveform))

    @property
    def length(self) -> int:
        """The samples in a row."""
        return self.codes.shape[1] * self.shapes.shape[1]

    @cached_property
    def whole(self) -> Complexes:
        rows = self.shapes[self.codes].reshape(len(self), -1)
        rows.flags.writeable = False
        return rows

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: int | slice | list[int] | Ints) -> Complexes:
        if len(self) * self.length <= HELD_SAMPLES:
            return self.whole[index]
        codes = self.codes[index]
        return self.shapes.take(codes, axis=0).reshape(*codes.shape[:-1], self.length)

    def __iter__(self) -> Iterator[Complexes]:
        return (self[row] for row in range(len(self)))

    def _parts(self) -> list[slice]:
        step = HELD_SAMPLES // self.length
        return [slice(at, at + step) for at in range(0, len(self), step)]

    def match(self, rows: Complexes) -> Complexes:
        """Correlate: the matrix product of `rows` and the codebook's conjugate transpose."""
        # Conjugating the samples instead saves copying the codebook.
        conjugates = rows.conj()
        products = np.empty((len(rows), len(self)), complex)
        for part in self._parts():
            np.conjugate(conjugates @ self[part].T, out=products[:, part])
        return products

    def gram(self, scale: float) -> Complexes:
        """Row u holds the correlations that row u gives, over `scale`."""
        matrix = np.concatenate([self.match(self[part]) / scale for part in self._parts()])
        matrix.flags.writeable = False
        return matrix


def codebook_key(waveform: Waveform) -> Waveform:
    """The waveform without the fields that leave its codebook alone, to key caches."""
    return replace(waveform, psk_bits=0, pilot_interval=0, phase="continuous")


def templates(waveform: Waveform) -> Complexes:
    """Each codeword modulated alone, from rest: K read-only rows of N·P samples."""
    return codebook(waveform).whole


def codebook(waveform: Waveform) -> Codebook:
    """`templates` in little memory."""
    return _codebook(codebook_key(waveform))


@lru_cache(maxsize=4)
def _codebook(waveform: Waveform) -> Codebook:
    return Codebook.modulated(waveform, codeword_chips(waveform))


def gram(waveform: Waveform) -> Complexes:
    """Row u holds the K correlations that codeword u gives, scaled to 1 on the diagonal."""
    return _gram(codebook_key(waveform))


@lru_cache(maxsize=4)
def _gram(waveform: Waveform) -> Complexes:
    return codebook(waveform).gram(waveform.symbol_samples)


def rotation_period(waveform: Waveform) -> int:
    """After how many symbols the starting phase repeats."""
    return (waveform.mod_index / 2).denominator if waveform.phase == "continuous" else 1


def rotations(waveform: Waveform, positions: Ints) -> Complexes:
    """The phase factor at which the symbol at each position of a packet starts."""
    # The chips of every codeword sum to -1.
    return np.exp(1j * settled_phase(waveform.mod_index, -(positions % rotation_period(waveform))))
