"""Bytes in and out, from files and pipes alike."""

from __future__ import annotations

import errno
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ..errors import CpmssError, InputError
from ..files import atomic_outputs, naming
from .names import PIPE, is_stream

CHUNK_BYTES = 2**20
#: How HDF5 and zlib say it, in errors of other classes.
_NO_MEMORY = re.compile(r"(?i)memory allocation failed|(out of|insufficient|allocate) memory")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Blame the file for what fails in the block: parsers meet damage with every kind of error."""
    try:
        yield
    except (CpmssError, ImportError, MemoryError):
        raise
    except Exception as error:
        if getattr(error, "errno", None) == errno.ENOMEM or _NO_MEMORY.search(str(error)):
            raise MemoryError from None
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        detail = str(error).partition("\n")[0].rstrip(":") or type(error).__name__
        raise InputError(
            f"cannot read {name}: it is damaged, or in another format ({detail:.200})"
        ) from None


class Input:
    """An open file, or a pipe, which has no `size` and can only seek forwards."""

    def __init__(self, file: IO[bytes], name: str, size: int | None) -> None:
        self.file, self.name, self.size = file, name, size
        self.position = 0
        self._ahead = b""

    def peek(self, count: int) -> bytes:
        """What `read` would give, which is left to be read."""
        data = self.read(count)
        self.position -= len(data)
        self._ahead = data + self._ahead
        return data

    def read(self, count: int) -> bytes:
        """`count` bytes, or fewer only at the end."""
        chunks, end = [self._ahead[:count]], self.position + count
        self._ahead = self._ahead[count:]
        self.position += len(chunks[0])
        with reading(self.name):
            while chunk := self.file.read(min(CHUNK_BYTES, end - self.position)):
                chunks.append(chunk)
                self.position += len(chunk)
        return b"".join(chunks)

    def read_ready(self, count: int, unit: int) -> bytes:
        """As `read`, but a pipe gives the whole units that have come, without waiting for more."""
        if self.size is not None or not hasattr(self.file, "read1"):
            return self.read(count)
        if self._ahead:
            data = self.read(min(count, len(self._ahead)))
        else:
            with reading(self.name):
                data = self.file.read1(count)
            self.position += len(data)
        return data + self.read(min(-len(data) % unit, count - len(data)))

    def seek(self, position: int) -> None:
        if self.size is not None:
            self.position, self._ahead = min(position, self.size), b""
            with reading(self.name):
                self.file.seek(self.position)
        elif position < self.position:
            raise InputError(f"{self.name} is a pipe, so it can be read only once")
        else:
            while self.read(min(CHUNK_BYTES, position - self.position)):
                pass


def open_input(stack: ExitStack, path: str, seekable: bool = False) -> Input:
    """Open `path` until `stack` closes."""
    if path == PIPE:
        source = Input(sys.stdin.buffer, "standard input", None)
    else:
        with reading(path):
            file = stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        source = Input(file, path, Path(path).stat().st_size if Path(path).is_file() else None)
    if source.size == 0:
        raise InputError(f"{source.name} is empty")
    return make_seekable(stack, source) if seekable else source


def make_seekable(stack: ExitStack, source: Input) -> Input:
    """`source` at its start. A pipe is copied to a temporary file."""
    if source.size is None:
        with naming(f"a copy of {source.name} in {tempfile.gettempdir()} (TMPDIR)"):
            copy = stack.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            while chunk := source.read(CHUNK_BYTES):
                while chunk := chunk[copy.write(chunk) :]:
                    pass
        if not copy.tell():
            raise InputError(f"{source.name} is empty")
        source = Input(copy, source.name, copy.tell())
    source.seek(0)
    return source


def check_distinct(outputs: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse outputs that would spoil an input, or each other."""
    taken = {Path(path).resolve() for path in inputs if path != PIPE}
    for path in (path for path in outputs if not is_stream(path)):
        if Path(path).resolve() in taken:
            raise InputError(f"{path} is also an input or another output; choose a new name")
        taken.add(Path(path).resolve())


@contextmanager
def open_outputs(*paths: str | None) -> Iterator[list[IO[bytes] | None]]:
    """Standard output, or files that are replaced together, and only if the block ends normally."""
    named = [path for path in paths if path is not None and path != PIPE]
    with atomic_outputs(*named) as files:
        opened: dict[str | None, IO[bytes]] = dict(zip(named, files, strict=True))
        if PIPE not in paths:
            yield [opened.get(path) for path in paths]
            return
        with naming("standard output"):
            yield [sys.stdout.buffer if path == PIPE else opened.get(path) for path in paths]
            sys.stdout.buffer.flush()


@contextmanager
def open_output(path: str) -> Iterator[IO[bytes]]:
    with open_outputs(path) as (file,):
        assert file is not None
        yield file
