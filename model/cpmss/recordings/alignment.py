"""Recovering from bytes that a pipe or a link has lost inside a wide sample.

All later values would be garbage. Whole components that are lost leave I and Q paired wrongly,
which only a receiver can tell.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Ints
from .encoding import Encoding
from .plausibility import float_share

#: The I and Q values in one test of alignment. While all is well, one window in `_STRIDE` is
#: tested.
WINDOW, _STRIDE = 512, 16


class Aligner:
    """Takes a stream's bytes, and gives whole samples. It puts zeros around each byte slip.

    A slip is a change: the stream must first have been seen to be clearly aligned.

    Attributes:
        slips: How many it has corrected.
    """

    def __init__(self, encoding: Encoding) -> None:
        self.slips = 0
        self._encoding, self._size = encoding, WINDOW * encoding.width
        self._was_aligned = False
        #: Which bytes of a value are always 0, lowest first, where a narrower one was shifted up.
        self._padding: Bools | None = None
        self._before = self._left = b""

    def push(self, data: bytes) -> bytes:
        if self._encoding.width == 1:
            return data
        step = _STRIDE * self._size
        return b"".join(self._take(data[at : at + step]) for at in range(0, len(data), step))

    def _take(self, data: bytes) -> bytes:
        data, size = self._left + data, self._size
        whole = len(data) // self._encoding.sample_bytes * self._encoding.sample_bytes
        recent = (self._before + data[max(0, whole - size) : whole])[-size:]
        lost = self._lost(recent) if len(recent) == size else None
        self._was_aligned |= lost == 0
        if lost:
            found = [self._lost(data[at : at + size]) for at in range(0, whole - size + 1, size)]
            if self._was_aligned or 0 in found:
                last_aligned = max((at for at, each in enumerate(found) if each == 0), default=0)
                return self._realign(data, size * [*found, lost].index(lost, last_aligned), lost)
        self._before, self._left = recent, data[whole:]
        return data[:whole]

    def _realign(self, data: bytes, first: int, lost: int) -> bytes:
        """The slip lies in the `first` window that shows it, or in the one before."""
        start, stop = max(0, first - self._size), min(first + self._size, len(data))
        silence = self._encoding.silence((stop - start + lost) // self._encoding.sample_bytes)
        self.slips, self._before, self._left = self.slips + 1, b"", b""
        return data[:start] + silence + self._take(data[start + len(silence) - lost :])

    def _lost(self, window: bytes) -> int | None:
        """The bytes that must have been lost for a window to look as it does; None if unclear."""
        width, step = self._encoding.width, 1 if self._encoding.order == "<" else -1
        starts = (-lost % width for lost in range(width))
        views = [np.frombuffer(window, np.uint8, len(window) - width, at) for at in starts]
        views = [view.reshape(-1, width)[:, ::step] for view in views]
        if self._encoding.kind != "f" and (moved := self._padding_moved(views)) is not None:
            return moved
        for lost, rows in enumerate(views):
            if self._encoding.kind != "f":
                if _is_aligned(rows):
                    return lost
            # A run of NaNs that marks a gap says nothing.
            elif (share := float_share(rows[2:][(rows[2:] != rows[:-2]).any(axis=1)])) > 0.95:
                return lost
            elif not (lost or share < 0.5):
                break
        return None

    def _padding_moved(self, views: list[Ints]) -> int | None:
        """`_lost` for padded values, which look aligned to `_is_aligned` only after a slip."""
        zeros = [~rows.any(axis=0) for rows in views]
        for lost, each in enumerate(zeros):
            if self._padding is not None and (each == self._padding).all():
                return lost
        if self._padding is None and zeros[0][0] and _varies(views[0][:, -1]):
            self._padding = zeros[0]
            return 0
        return None


def _varies(values: Ints) -> bool:
    return np.count_nonzero(np.bincount(values)) >= 8


def _is_aligned(rows: Ints) -> bool:
    """Whether these are integers, lowest byte first: a low byte varies far more than a high one."""
    moves = abs((rows[2:] - rows[:-2]).view(np.int8).astype(np.int16)).sum(axis=0) / len(rows)
    ordered = moves[0] > max(1.7 * moves[-1], 0.7 * moves.max()) and moves[-1] <= moves.min() + 1
    return bool(ordered and _varies(rows[:, 0]))
