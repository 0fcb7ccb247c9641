"""Checkpoints: an append-only file with a header and a line of JSON for each finished chunk."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from .errors import InputError
from .files import naming, write_text

FILE_FORMAT = "cpmss-checkpoint"
FILE_VERSION = 1
_HEADER = json.dumps({"format": FILE_FORMAT, "version": FILE_VERSION})


class Checkpoint:
    """The chunks of the jobs named by `keys`. One file may serve any number of other jobs too."""

    def __init__(self, path: str | os.PathLike[str], keys: Iterable[str]) -> None:
        self._path = Path(path)
        self._stored: dict[str, Counter[str]] = {}
        if not self._path.exists() or (self._path.is_file() and not self._path.stat().st_size):
            write_text(path, _HEADER)
        if not self._path.is_file():
            raise InputError(f"cannot keep a checkpoint in {path}; give a file name")
        starts = tuple(f'["{key}'.encode() for key in keys)
        with self._path.open("rb") as file:
            self._check_header(file.readline(200))
            for line in file:
                if line.startswith(starts):
                    self._read(line)

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            ours, version = header["format"] == FILE_FORMAT, header["version"]
        except (ValueError, KeyError, TypeError):
            ours = False
        if not ours:
            raise InputError(f"{self._path} is not a cpmss checkpoint; give another file name")
        if version != FILE_VERSION:
            raise InputError(
                f"{self._path} is a version {version} checkpoint and this cpmss reads version "
                f"{FILE_VERSION}; upgrade cpmss, or delete the file"
            )

    def _read(self, line: bytes) -> None:
        try:
            name, counts = json.loads(line)
            self._stored[name] = Counter({key: int(value) for key, value in counts.items()})
        except (ValueError, TypeError, AttributeError):
            pass  # cut short by a crash, so that chunk runs again

    def get(self, name: str) -> Counter[str] | None:
        return self._stored.get(name)

    def put(self, name: str, counts: Counter[str]) -> None:
        line = json.dumps([name, counts], separators=(",", ":"))
        with naming(self._path), self._path.open("ab") as file:
            header = "" if file.tell() else _HEADER  # the file may have been deleted meanwhile
            # The line break goes first, so that a line cut short cannot spoil the next.
            file.write(f"{header}\n{line}".encode())
