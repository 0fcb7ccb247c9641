"""Bytes in and out, from files and pipes alike."""

from __future__ import annotations

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ..errors import InputError
from ..files import atomic_output
from .names import PIPE, is_stream

CHUNK_BYTES = 2**20


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Blame the file for what fails in the block: parsers meet damage with every kind of error."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:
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

    def read(self, count: int) -> bytes:
        """`count` bytes, or fewer only at the end."""
        chunks, end = [], self.position + count
        with reading(self.name):
            while chunk := self.file.read(min(CHUNK_BYTES, end - self.position)):
                chunks.append(chunk)
                self.position += len(chunk)
        return b"".join(chunks)

    def seek(self, position: int) -> None:
        if self.size is not None:
            self.position = min(position, self.size)
            with reading(self.name):
                self.file.seek(self.position)
        elif position < self.position:
            raise InputError(f"{self.name} is a pipe, so it can be read only once")
        else:
            while self.read(min(CHUNK_BYTES, position - self.position)):
                pass


def open_input(stack: ExitStack, path: str, seekable: bool = False) -> Input:
    """Open `path` until `stack` closes. To be `seekable`, a pipe is copied to a temporary file."""
    if path == PIPE:
        source = Input(sys.stdin.buffer, "standard input", None)
    else:
        with reading(path):
            file = stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        source = Input(file, path, Path(path).stat().st_size if Path(path).is_file() else None)
    if seekable and source.size is None:
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source.file, copy)
        source = Input(copy, source.name, copy.tell())
        source.seek(0)
    if source.size == 0:
        raise InputError(f"{source.name} is empty")
    return source


def check_distinct(outputs: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse outputs that would spoil an input, or each other."""
    taken = {Path(path).resolve() for path in inputs if path != PIPE}
    for path in (path for path in outputs if not is_stream(path)):
        if Path(path).resolve() in taken:
            raise InputError(f"{path} is also an input or another output; choose a new name")
        taken.add(Path(path).resolve())


@contextmanager
def open_output(path: str) -> Iterator[IO[bytes]]:
    """Standard output, or a file that is replaced only if the block ends normally."""
    if path == PIPE:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with atomic_output(path) as file:
            yield file
