"""Symbols: groups of bits as integers, with the index above the PSK label."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Complexes, Ints
from ..errors import InputError
from .parameters import Waveform


def to_symbols(waveform: Waveform, payload: bytes) -> Ints:
    """Cut bytes into symbols, highest bit first. Zeros pad the last."""
    width = waveform.symbol_bits
    bits = np.unpackbits(np.frombuffer(payload, dtype=np.uint8))
    groups = np.pad(bits, (0, -bits.size % width)).reshape(-1, width)
    return groups @ (1 << np.arange(width - 1, -1, -1, dtype=np.int64))


def to_bytes(waveform: Waveform, symbols: ArrayLike) -> bytes:
    """Join symbols into bytes. Bits that do not fill a last byte are padding, and are dropped."""
    shifts = np.arange(waveform.symbol_bits - 1, -1, -1)
    bits = (check_symbols(waveform, symbols)[:, None] >> shifts & 1).astype(np.uint8).ravel()
    return np.packbits(bits[: bits.size // 8 * 8]).tobytes()


def check_symbols(waveform: Waveform, symbols: ArrayLike) -> Ints:
    """`symbols` as a row of int64, if the waveform can carry them."""
    values = np.asarray(symbols)
    limit = 2**waveform.symbol_bits
    if values.ndim != 1 or (
        values.size and (values.dtype.kind not in "iu" or values.min() < 0 or values.max() >= limit)
    ):
        raise InputError(
            f"symbols must be one row of whole numbers from 0 to {limit - 1}; "
            "cpmss.to_symbols makes them from bytes"
        )
    return values.astype(np.int64)


def split(waveform: Waveform, symbols: Ints) -> tuple[Ints, Ints]:
    """Each symbol's index and PSK label."""
    return symbols >> waveform.psk_bits, symbols & (2**waveform.psk_bits - 1)


def join(waveform: Waveform, index: Ints, label: Ints) -> Ints:
    return index.astype(np.int64) << waveform.psk_bits | label


def gray(m: Ints) -> Ints:
    """The label of the PSK point at angle 2πm/M."""
    return m ^ (m >> 1)


def psk_points(psk_bits: int) -> Complexes:
    """The constellation, indexed by label."""
    m = np.arange(2**psk_bits)
    points = np.empty(m.size, dtype=complex)
    points[gray(m)] = np.exp(2j * np.pi * m / m.size)
    return points


def bit_errors(sent: Ints, received: Ints) -> Ints:
    """How many bits of each symbol differ."""
    wrong = np.bitwise_xor(sent, received).astype(np.uint16)
    return _ONES[wrong & 0xFF] + _ONES[wrong >> 8]


# Wide, so that sums and squares of counts do not wrap where the default integer has 32 bits.
_ONES = np.array([byte.bit_count() for byte in range(256)], np.int64)


def is_pilot(waveform: Waveform, positions: Ints) -> Bools:
    """Which positions of a packet hold the pilot, symbol 0."""
    if not waveform.pilot_interval:
        return np.zeros(positions.shape, dtype=bool)
    return positions % waveform.block_symbols == 0


def air_length(waveform: Waveform, count: int) -> int:
    """How many symbols go on the air, pilots included, for a packet's first `count`."""
    return count + (-(-count // waveform.pilot_interval) if waveform.pilot_interval else 0)


def air_positions(waveform: Waveform, sent: int, count: int) -> Ints:
    """Where in the packet `count` data symbols and their pilots go, after `sent` others."""
    return np.arange(air_length(waveform, sent), air_length(waveform, sent + count), dtype=np.int64)


def with_pilots(waveform: Waveform, symbols: Ints, sent: int = 0) -> Ints:
    """Put a pilot before each block. `sent` data symbols of the packet went before these."""
    positions = air_positions(waveform, sent, symbols.size)
    air = np.zeros(positions.size, dtype=np.int64)
    air[~is_pilot(waveform, positions)] = symbols
    return air
