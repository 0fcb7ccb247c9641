"""M-sequences."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..arrays import Ints
from ..errors import InputError


@lru_cache(maxsize=32)
def m_sequence(sf: int, taps: tuple[int, ...] | None = None) -> Ints:
    """The 2**sf - 1 bits of one period."""
    from scipy.signal import max_len_seq  # takes a second to import

    bits = max_len_seq(sf, taps=taps)[0]
    if np.unique(lfsr_states(bits, sf)).size != bits.size:
        raise InputError(
            f"taps {list(taps or ())} do not give a maximal-length sequence at SF {sf}; "
            "use those of a primitive polynomial, or leave them out"
        )
    bits.flags.writeable = False
    return bits


def lfsr_states(bits: Ints, sf: int) -> Ints:
    """The shift register at each position: the next `sf` bits, the first one lowest."""
    return np.sum([np.roll(bits, -i).astype(np.int64) << i for i in range(sf)], axis=0)
