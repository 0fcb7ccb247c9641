"""The modulated codebook, and what follows from it."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .arrays import Complexes, Ints
from .cpm import cpm, settled_phase
from .sequences import codeword_chips
from .waveform import Waveform


def codebook_key(waveform: Waveform) -> Waveform:
    """The waveform without the fields that leave its codebook alone, to key caches."""
    return replace(waveform, psk_bits=0, pilot_interval=0, phase="continuous")


def templates(waveform: Waveform) -> Complexes:
    """Each codeword modulated alone, from rest: K read-only rows of N·P samples."""
    return _templates(codebook_key(waveform))


@lru_cache(maxsize=4)
def _templates(waveform: Waveform) -> Complexes:
    rows = np.empty((waveform.codewords, waveform.symbol_samples), dtype=complex)
    for row, chips in zip(rows, codeword_chips(waveform), strict=True):
        row[:] = cpm(waveform, chips)
    rows.flags.writeable = False
    return rows


def gram(waveform: Waveform) -> Complexes:
    """Row u holds the K correlations that codeword u gives, scaled to 1 on the diagonal."""
    return _gram(codebook_key(waveform))


@lru_cache(maxsize=4)
def _gram(waveform: Waveform) -> Complexes:
    z = templates(waveform)
    matrix = z @ z.conj().T / waveform.symbol_samples
    matrix.flags.writeable = False
    return matrix


def turn_period(waveform: Waveform) -> int:
    """After how many symbols the starting phase repeats."""
    return (waveform.mod_index / 2).denominator if waveform.phase == "continuous" else 1


def turns(waveform: Waveform, positions: Ints) -> Complexes:
    """The phase factor at which the symbol at each position of a packet starts."""
    # The chips of every codeword sum to -1.
    return np.exp(1j * settled_phase(waveform.mod_index, -(positions % turn_period(waveform))))
