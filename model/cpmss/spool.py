"""Working in pieces, since one pilot block can be far larger than a board's memory."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Complexes, check_samples
from .errors import ToolError

#: About how many samples are handled at once.
PIECE_SAMPLES = 2**19


def keep_freed_memory() -> None:
    """Free one large block, which raises glibc's mmap threshold, so smaller ones are reused.

    Otherwise each piece's arrays go back to the system, and page faults take half of the time.
    """
    np.empty(30 << 20, np.uint8)


class Cutter:
    """Reblocks a stream into pieces of these sizes in turn, whatever sizes it arrives in.

    `take` checks or converts each part of a block as it is taken.
    """

    def __init__(
        self, sizes: Iterable[int], take: Callable[[Complexes], Complexes] = check_samples
    ) -> None:
        self._sizes, self._take = cycle(sizes), take
        self._held: list[Complexes] = []
        self._room = next(self._sizes)

    def push(self, samples: ArrayLike) -> Iterator[Complexes]:
        """The pieces that these samples complete."""
        block = np.asarray(samples)
        if block.ndim != 1:
            check_samples(block)
        while block.size:
            self._held.append(part := self._take(block[: self._room]))
            block, self._room = block[part.size :], self._room - part.size
            if not self._room:
                yield self.rest()

    def rest(self) -> Complexes:
        """Flush: the samples so far of the unfinished piece."""
        held, self._held, self._room = self._held, [], next(self._sizes)
        return held[0] if len(held) == 1 else np.concatenate([np.zeros(0, np.complex64), *held])

    def cut(self, blocks: Iterable[ArrayLike]) -> Iterator[Complexes]:
        """The pieces of a whole stream, of which the last may be shorter."""
        for block in blocks:
            yield from self.push(block)
        if (rest := self.rest()).size:
            yield rest


class Spool:
    """Rows of samples to be read many times. All but the first wait in a temporary file."""

    def __init__(self, pieces: Iterable[Complexes]) -> None:
        self.sizes: list[int] = []
        self._starts: list[int] = []
        for piece in pieces:
            if self.sizes:
                self._store(piece)
            else:
                self._first = piece
            self.sizes.append(piece.size)

    def _store(self, piece: Complexes) -> None:
        try:
            if not self._starts:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._starts.append(self._file.seek(0, os.SEEK_END))
            np.save(self._file, piece)
        except OSError as error:
            raise ToolError(
                f"cannot keep a long pilot block in a temporary file ({error}); "
                "set TMPDIR to a folder with room, or shorten the pilot interval"
            ) from None

    def __iter__(self) -> Iterator[Complexes]:
        if self.sizes:
            yield self._first
        for start in self._starts:
            self._file.seek(start)
            yield np.load(self._file)
