"""A run's error counts, their variance and their confidence interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Ints
from ...waveform import Waveform


@dataclass
class UserResult:
    """One user's counts.

    Attributes:
        float_bit_errors: The floating-point receiver's errors on the same noise; None if the fabric
            made the noise.
        mismatches: Result words that differ from the bit-true model's.
        ci_low, ci_high: The 95% confidence interval of the BER.
        samples: How many samples the device detected.
        host_samples: How many samples the host made.
        checked_symbols: Data symbols that were compared with the bit-true model.
        reuse_factor: The factor by which replaying symbols and fades has raised the BER's variance.
    """

    user: int
    bits: int = 0
    bit_errors: int = 0
    float_bit_errors: int | None = 0
    mismatches: int = 0
    clipped: int = 0
    ci_low: float = 0.0
    ci_high: float = 1.0
    samples: int = 0
    host_samples: int = 0
    checked_symbols: int = 0
    reuse_factor: float = 1.0

    @property
    def ber(self) -> float:
        return self.bit_errors / self.bits

    @property
    def float_ber(self) -> float | None:
        return None if self.float_bit_errors is None else self.float_bit_errors / self.bits


class Spread:
    """The variance of a count of errors, from independent blocks of any sizes.

    A block is a symbol, or the symbols that share a pilot, with all of its replays.
    """

    def __init__(self) -> None:
        self.blocks = 0
        #: The sums over blocks of errors², errors · bits and bits².
        self._sums = np.zeros(3)

    def add(self, errors: Ints, bits: Ints, sign: int = 1) -> None:
        """Count blocks or, with a `sign` of -1, take them back."""
        e, b = errors.astype(float), bits.astype(float)
        self.blocks += sign * e.size
        self._sums += sign * np.array([e @ e, e @ b, b @ b])

    def add_plays(self, squares: int, errors: Ints, bits: Ints, plays: int) -> None:
        """Count each play of these blocks as if it were fresh. `errors` is their total."""
        e, b = errors.astype(float), bits.astype(float)
        self.add_sums(plays * e.size, (squares, e @ b, plays * (b @ b)))

    def add_sums(self, blocks: int, sums: tuple[float, float, float]) -> None:
        self.blocks += blocks
        self._sums += [float(each) for each in sums]

    def variance(self, ber: float) -> float:
        return max(0.0, float(self._sums @ [1, -2 * ber, ber**2]))

    def interval(self, errors: int, bits: int, cluster: int) -> tuple[float, float]:
        """The BER's 95% confidence interval. `cluster` is the longest burst of bit errors."""
        from ...intervals import ber_interval

        squares = self.variance(errors / bits) + errors**2 / self.blocks
        return ber_interval(errors, squares, bits, self.blocks, cluster)


def block_symbols(waveform: Waveform) -> int:
    """The data symbols in a block."""
    return waveform.pilot_interval or 1


def data_symbols(waveform: Waveform, air: int) -> int:
    """The data symbols in the whole blocks, one at least, that fit in `air` symbols with pilots."""
    return max(1, air // waveform.block_symbols) * block_symbols(waveform)


def by_block(waveform: Waveform, counts: Ints) -> Ints:
    """Sum a count for each data symbol over each block."""
    return np.add.reduceat(counts, np.arange(0, counts.size, block_symbols(waveform)))


def block_bits(waveform: Waveform, symbols: int) -> Ints:
    return by_block(waveform, np.full(symbols, waveform.symbol_bits, np.int64))
