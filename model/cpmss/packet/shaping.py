"""Spectral shaping: a Gaussian filter on the phase, as in GMSK, and ramps at a packet's ends.

The unfiltered phase is linear within each chip, with a change of slope and perhaps a PSK jump
between two. The filter leaves straight lines alone, so its whole effect is a closed form about each
chip boundary.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from ..arrays import Ints, Reals
from ..errors import check_real

MIN_BT, MAX_BT = 0.25, 2.0
#: The filter's half-length in chips. Beyond it, the narrowest moves the phase by under 1e-8 cycles.
REACH = 3
RAMP_CHIPS = 4


def check_bt(bt: float | None) -> float | None:
    return None if bt is None else check_real("bt", bt, MIN_BT, MAX_BT)


def filter_correction(slopes: Reals, psk: Reals, chips: Ints, fractions: Reals, bt: float) -> Reals:
    """What the filter adds to the phase, in cycles, at `fractions` of the way through `chips`.

    `slopes` and `psk` are each chip's phase change and PSK phase, from `REACH` before chip 0.
    """
    sigma = math.sqrt(math.log(2)) / (2 * math.pi * bt)
    corners, jumps = np.diff(slopes), (np.diff(psk) + 0.5) % 1 - 0.5
    total = np.zeros(chips.size)
    for edge in range(1 - REACH, REACH + 1):  # the chip boundaries nearby
        distance = abs(fractions - edge) / sigma
        beyond, at = ndtr(-distance), chips + edge + REACH - 1
        density = np.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi)
        total += corners[at] * sigma * (density - distance * beyond)
        total += jumps[at] * (beyond if edge > 0 else -beyond)
    return total


def ramps(times: Reals, chips: int) -> Reals:
    """The amplitude at these times in a packet of so many chips: a raised cosine at each end."""
    return np.sin(np.pi / 2 * np.minimum(np.minimum(times, chips - times) / RAMP_CHIPS, 1)) ** 2
