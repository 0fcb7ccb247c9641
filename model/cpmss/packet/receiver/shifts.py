"""Correlating one symbol of chips with every shift of the m-sequence at once.

MSK is a train of half-sine pulses, two chips long and one chip apart. Pulse k is rotated by j^k,
and its sign is the product of the chips before it. For a codeword those signs are an m-sequence
again, so with the pulses in the order of that sequence's register, all N correlations are one fast
Hadamard transform (FHT).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import hadamard

from ...arrays import Complexes, Ints, Reals
from ...waveform import Waveform
from ...waveform.codebook import shifts
from ...waveform.resampling import phasors
from ...waveform.sequences import lfsr_states, m_sequence

#: The size of a transform's first stage.
_RADIX = 8


@dataclass(frozen=True, eq=False)
class Shifts:
    """The tables of one SF.

    Attributes:
        order: For each input of the transform, the pulse that goes there. Input 0 takes none.
        delays: For each output, how many chips late a preamble is that peaks there. Output 0
            belongs to no shift.
        outputs: For each codeword, the output at which it peaks when on time.
        signs: For each codeword, the sign of that peak.
    """

    order: Ints
    delays: Ints
    outputs: Ints
    signs: Reals

    def rotations(self, frequencies: Reals) -> Complexes:
        """For each carrier in cycles a chip, the phasors that remove it and j^k from the inputs."""
        table = phasors(-np.multiply.outer(frequencies + 0.25, self.order))
        table[..., 0] = 0
        return table


@cache
def shift_tables(sf: int) -> Shifts:
    n = 2**sf - 1
    starts = shifts(Waveform(sf, sf - 2, oversampling=1))
    bits = np.roll(m_sequence(sf), -starts[0]).astype(np.intp)
    pulses = (np.cumsum(bits) - bits) % 2
    if 2 * pulses.sum() < n:  # an m-sequence has more ones than zeros
        pulses ^= 1
    order = np.zeros(n + 1, np.intp)
    order[lfsr_states(pulses, sf)] = np.arange(n)
    # A sequence that is s chips early is the parity of these bits of the register.
    masks = np.sum([np.roll(pulses, -order[1 << i]) << i for i in range(sf)], axis=0)
    delays = np.zeros(n + 1, np.intp)
    delays[masks] = -np.arange(n) % n
    early = (starts - starts[0]) % n
    return Shifts(order, delays, masks[early], (1 - 2 * pulses[early]).astype(np.float32))


def transform(rows: Complexes) -> Complexes:
    """The Hadamard transform along the last axis of contiguous complex64.

    It is done as products with small matrices, which BLAS does faster than NumPy does butterflies.
    """
    parts = rows.view(np.float32).reshape(-1, 2 * _RADIX) @ _matrix(_RADIX, interleaved=True)
    return _later_stages(parts, rows.shape[-1], 2).reshape(*rows.shape[:-1], -1).view(np.complex64)


def carrier_matrices(rotations: Complexes) -> Reals:
    """A row of rotations for each carrier, as the real matrices that `transform_at` takes."""
    both = np.stack([rotations.T, 1j * rotations.T], axis=1)
    return np.ascontiguousarray(both).view(np.float32).reshape(-1, 2 * _RADIX, 2 * len(rotations))


def spread(rows: Complexes) -> Reals:
    """Each group of a row's inputs, times the signs of each output of the first stage."""
    parts = rows.view(np.float32).reshape(-1, 2 * _RADIX) @ _spreader()
    return parts.reshape(*rows.shape[:-1], -1, _RADIX, 2 * _RADIX)


def transform_at(signed: Reals, carriers: Reals) -> Complexes:
    """The transforms of rows that have been `spread`, at many carriers: the new last axis.

    One product both rotates and does the first stage, in less time than NumPy takes to rotate.
    """
    size, width = _RADIX * len(carriers), carriers.shape[-1]
    parts = _later_stages(signed @ carriers, size, width)
    return parts.reshape(*signed.shape[:-3], size, width).view(np.complex64)


def _later_stages(parts: Reals, size: int, width: int) -> Reals:
    """Finish transforms of this `size`, each of whose values is `width` floats."""
    done = _RADIX
    while done < size:
        factor = size // done if size // done <= 32 else 16
        parts = _matrix(factor) @ parts.reshape(-1, factor, width * done)
        done *= factor
    return parts


@cache
def _spreader() -> Reals:
    return np.hstack([np.diag(signs.repeat(2)) for signs in _matrix(_RADIX)])


@cache
def _matrix(size: int, interleaved: bool = False) -> Reals:
    return np.kron(hadamard(size), np.eye(1 + interleaved)).astype(np.float32)


def half_sine(chips: Reals) -> Reals:
    """The pulse, at these times from its peak."""
    return np.cos(np.pi / 2 * np.clip(chips, -1, 1))
