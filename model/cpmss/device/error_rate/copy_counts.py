"""One user's error counts in the tester, and three estimates of their variance."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np

from ...arrays import Ints, Words
from ...waveform import Waveform
from .copy_checks import read_play
from .counts import Spread, block_bits

#: A buffer's blocks are summed into this many groups, which keeps a checkpoint's lines short.
GROUPS = 512
#: With fewer blocks than this, their variance is too rough an estimate to use alone.
FEW_BLOCKS = 100


def count_turn(
    waveform: Waveform, symbols: int, copies: int, outputs: Iterable[Words], repeats: int
) -> Counter[str]:
    """The counts that a checkpoint keeps of a turn: plays of a buffer's first `symbols`.

    A block's errors here are those of all copies in one play.
    """
    bits = block_bits(waveform, symbols)
    by_block, by_copy, squares = np.zeros_like(bits), np.zeros(copies, np.int64), 0
    for words in outputs:
        tallies, errors = read_play(words, copies)
        if errors.any():
            rows = tallies.reshape(repeats, -1).astype(np.int64)
            if waveform.pilot_interval:
                starts = np.arange(0, rows.shape[1], waveform.block_symbols)
                rows = np.add.reduceat(rows, starts, axis=1)
            by_block += rows.sum(axis=0)
            by_copy += errors
            squares += int(np.einsum("ij,ij", rows, rows))
    counts = {"squares": squares, "weighted": int(by_block @ bits)}
    for name, values in (("g", _grouped(by_block)), ("c", by_copy)):
        counts |= {f"{name}{at}": int(values[at]) for at in np.flatnonzero(values)}
    return Counter(counts)


class CopyCounts:
    """Adds up one user's turns.

    Attributes:
        by_copy: Each copy's bit errors.
    """

    def __init__(self, waveform: Waveform, copies: int) -> None:
        self._waveform, self.by_copy = waveform, np.zeros(copies, np.int64)
        # The variance is estimated across positions in the buffer, across plays, and across copies.
        # Only the first sees errors that recur at one position. But a buffer of long pilot blocks
        # has few positions, and a short run has few plays.
        self._places, self._plays, self._copies = Spread(), Spread(), Spread()
        self.next_buffer()

    def next_buffer(self) -> None:
        self._errors, self._bits = np.zeros((2, GROUPS), np.int64)

    def add(self, counts: Counter[str], symbols: int, plays: int) -> None:
        """`counts` is what `count_turn` gave."""
        copies, bits = self.by_copy.size, block_bits(self._waveform, symbols)
        by_group, by_copy = (
            np.array([counts[f"{name}{at}"] for at in range(size)], np.int64)
            for name, size in (("g", GROUPS), ("c", copies))
        )
        self._places.add(*self._used(), -1)
        self._errors += by_group
        self._bits += _grouped(bits) * (plays * copies)
        self._places.add(*self._used())
        sums = counts["squares"], counts["weighted"] * copies, plays * copies**2 * int(bits @ bits)
        self._plays.add_sums(plays * bits.size, sums)
        self._copies.add(by_copy, np.full(copies, plays * int(bits.sum()), np.int64))
        self.by_copy += by_copy

    def spread(self, ber: float) -> Spread:
        """The estimate with the largest variance, which is the conservative one."""
        rough = self._plays.blocks < FEW_BLOCKS
        spreads = self._places, self._plays, *[self._copies] * rough
        return max(spreads, key=lambda spread: spread.variance(ber))

    def reuse_factor(self, ber: float, cluster: int) -> float:
        """The design effect of replaying: the variance over what fresh symbols would give.

        The latter is capped at what it would be if every error came in a burst of `cluster`.
        """
        fresh = min(self._plays.variance(ber), float(self.by_copy.sum()) * cluster)
        return max(1.0, self._places.variance(ber) / (fresh or 1))

    def _used(self) -> tuple[Ints, Ints]:
        return self._errors[self._bits > 0], self._bits[self._bits > 0]


def _grouped(by_block: Ints) -> Ints:
    return np.pad(by_block, (0, -by_block.size % GROUPS)).reshape(-1, GROUPS).sum(axis=0)
