"""Atomic file writes, which leave the old file as it was on failure, and the cache's folder."""

from __future__ import annotations

import io
import os
import secrets
import select
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import IO, Any, BinaryIO

from .errors import InputError, ToolError


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in an `OSError` that names none, as those of `write` do not."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename is None:
            error.filename = os.fspath(path)
        raise


class _File(io.FileIO):
    """A file whose errors carry the name that the user gave, not that of a partial file."""

    def __init__(self, path: Path | int, mode: str, given: str) -> None:
        self._given = given
        super().__init__(path, mode, closefd=not isinstance(path, int))

    def write(self, data: Any) -> int:
        with naming(self._given):
            while (count := super().write(data)) is None:  # a non-blocking pipe is full
                select.select([], [self], [])
            return count

    def close(self) -> None:
        with naming(self._given):  # a network disk reports a failed write only now
            super().close()


def waiting(file: IO[bytes], name: str) -> IO[bytes]:
    """`file`, or a blocking wrapper if it is non-blocking, as some parents leave pipes."""
    with suppress(OSError, ValueError, AttributeError):  # it has no descriptor, or this is Windows
        if not os.get_blocking(file.fileno()):
            return io.BufferedWriter(_File(file.fileno(), "w", name))
    return file


@contextmanager
def atomic_outputs(*paths: str | os.PathLike[str]) -> Iterator[list[BinaryIO]]:
    """Open files that replace all of `paths` together, if the block ends normally.

    A file that is replaced keeps its mode. A device or a named pipe is written in place, since
    renaming would destroy it.
    """
    moves: list[tuple[Path, Path]] = []
    try:
        with ExitStack() as stack:
            yield [stack.enter_context(_open(os.fspath(path), moves)) for path in paths]
        _replace(moves)
    finally:
        for partial, _ in moves:
            with suppress(OSError):
                partial.unlink()


def _open(path: str, moves: list[tuple[Path, Path]]) -> BinaryIO:
    given = Path(path)
    try:
        if given.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; give a file name")
        if given.exists() and not given.is_file():
            return io.BufferedWriter(_File(given, "w", path))
        target = given.resolve()
        partial = target.with_name(f".{secrets.token_hex(6)}.partial")
        target.parent.mkdir(parents=True, exist_ok=True)
        moves.append((partial, target))
        file = io.BufferedWriter(_File(partial, "x", path))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None
    # Set the mode before writing data, which may be private. There may be no old file, and FAT has
    # no modes.
    with suppress(OSError):
        shutil.copymode(target, partial)
    return file


def _replace(moves: list[tuple[Path, Path]]) -> None:
    """Rename the new files into place. With several, keep the old ones for a rollback."""
    begun = []
    try:
        for partial, target in moves:
            if len(moves) > 1:
                begun.append((partial, target))
                with suppress(FileNotFoundError):
                    target.rename(partial.with_suffix(".old"))
            partial.replace(target)
    except BaseException as error:
        for new, place in begun:
            if new.with_suffix(".old").exists():
                new.with_suffix(".old").replace(place)
            elif not new.exists():
                place.unlink()
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror, str(target)) from None
        raise
    for partial, _ in begun:
        partial.with_suffix(".old").unlink(missing_ok=True)


@contextmanager
def atomic_output(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only if the block ends normally."""
    with atomic_outputs(path) as (file,):
        yield file


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now a file that could not be written later, and leave it as it is."""
    if Path(path).is_dir() or Path(path).is_file() or not Path(path).exists():
        moves: list[tuple[Path, Path]] = []
        _open(os.fspath(path), moves).close()
        moves[0][0].unlink()


@contextmanager
def growing_output(path: str, append: bool = False) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that appends a record to a file, and syncs it to disk.

    This is for data that cannot be made again, such as live packets. Without `append` an old file
    is emptied, but only by the first record or when the block ends normally, so a run that is
    refused leaves it alone.
    """
    if not (append and Path(path).is_file()):
        check_writable(path)
    elif not os.access(path, os.W_OK):
        raise InputError(f"cannot add to {path}: it is read-only; choose another path")
    files: list[_File] = []

    def add(record: bytes) -> None:
        if not files:
            if not (append and Path(path).exists()):
                write_files({Path(path): b""})
            files.append(stack.enter_context(_File(Path(path), "a", path)))
            with suppress(OSError), ExitStack() as opened:  # not every system syncs a folder
                opened.callback(os.close, folder := os.open(Path(path).resolve().parent, 0))
                os.fsync(folder)
        with naming(path):
            _add_whole(files[0], record)

    with ExitStack() as stack:
        yield add
        add(b"")


def _add_whole(file: _File, record: bytes) -> None:
    size = file.seek(0, os.SEEK_END)
    try:
        while record := record[file.write(record) :]:
            pass
    except OSError:
        file.truncate(size)  # half a record would spoil whatever is appended later
        raise
    os.fsync(file.fileno())


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write all of these files, or none."""
    with atomic_outputs(*contents) as files:
        for file, content in zip(files, contents.values(), strict=True):
            file.write(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_output(path) as file:
        file.write(text.encode())


def user_cache() -> Path | None:
    """The folder for a user's caches, if they have one. XDG says to ignore a relative path."""
    places = os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")  # noqa: PTH111
    return next((path for path in map(Path, places) if path.is_absolute()), None)


def cache_root() -> Path:
    """`CPMSS_CACHE`, or else `cpmss` in the user's cache folder. It is safe to delete."""
    if named := os.environ.get("CPMSS_CACHE"):
        return Path(os.path.expanduser(named)).absolute()  # noqa: PTH111 (pathlib's may raise)
    if usual := user_cache():
        return usual / "cpmss"
    raise ToolError("there is no home folder for the cache; set CPMSS_CACHE to a writable folder")


def package_files(*packages: str) -> dict[str, bytes]:
    """Every file of these packages at any depth, by path and in order; in a zip file too."""

    def walk(path: str, entry: Any) -> Iterator[tuple[str, bytes]]:
        if entry.is_dir():
            for child in entry.iterdir():
                yield from walk(f"{path}/{child.name}", child)
        elif not path.endswith(".pyc"):
            yield path, entry.read_bytes()

    return dict(sorted(item for name in packages for item in walk(name, resources.files(name))))
