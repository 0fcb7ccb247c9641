"""M-sequences, and the shifts of one that make a codebook."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Ints
from .errors import InputError

if TYPE_CHECKING:
    from .waveform import Waveform


@lru_cache(maxsize=32)
def m_sequence(sf: int, taps: tuple[int, ...] | None = None) -> Ints:
    """The 2**sf - 1 bits of one period."""
    from scipy.signal import max_len_seq  # takes a second to import

    bits = max_len_seq(sf, taps=taps)[0]
    if np.unique(_states(bits, sf)).size != bits.size:
        raise InputError(
            f"taps {list(taps or ())} do not give a maximal-length sequence at SF {sf}; "
            "use those of a primitive polynomial, or leave them out"
        )
    bits.flags.writeable = False
    return bits


def _states(bits: Ints, sf: int) -> Ints:
    """The shift register at each position: the next `sf` bits, the first one lowest."""
    return np.sum([np.roll(bits, -i).astype(np.int64) << i for i in range(sf)], axis=0)


def _positions(waveform: Waveform) -> Ints:
    """Where in the m-sequence each state of the shift register occurs."""
    positions = np.zeros(waveform.chips + 1, dtype=np.int64)
    states = _states(m_sequence(waveform.sf, waveform.taps), waveform.sf)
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
