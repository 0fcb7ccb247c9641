"""Working in pieces, since one pilot block can be far larger than a board's memory."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator

import numpy as np

from .arrays import Complexes
from .errors import ToolError

#: About how many samples are handled at once.
PIECE_SAMPLES = 2**19


def keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps smaller ones for reuse.

    Otherwise each piece's arrays go back to the system, and page faults take half of the time.
    """
    np.empty(30 << 20, np.uint8)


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
