"""Where files go, and writing them so that a failure leaves the old file as it was."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any, BinaryIO

from .errors import InputError


@contextmanager
def atomic_output(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only if the block ends normally."""
    given = Path(path)
    if given.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if given.exists() and not given.is_file():
        # A device or a named pipe is written in place; renaming would destroy it.
        with given.open("wb") as stream:
            yield stream
        return
    target = given.resolve()
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("xb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None
    try:
        with file:
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_output(path) as file:
        file.write(text.encode())


def cache_root() -> Path:
    """`CPMSS_CACHE`, or else `cpmss` in the user's cache folder. It is safe to delete."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cpmss"
    return Path(os.environ.get("CPMSS_CACHE") or default).absolute()


def package_files(*packages: str) -> dict[str, bytes]:
    """Every file of these packages at any depth, by path and in order; in a zip file too."""

    def walk(path: str, entry: Any) -> Iterator[tuple[str, bytes]]:
        if entry.is_dir():
            for child in entry.iterdir():
                yield from walk(f"{path}/{child.name}", child)
        elif not path.endswith(".pyc"):
            yield path, entry.read_bytes()

    return dict(sorted(item for name in packages for item in walk(name, resources.files(name))))
