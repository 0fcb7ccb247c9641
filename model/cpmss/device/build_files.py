"""The names of a build's files, which begin with its prefix."""

from __future__ import annotations

from pathlib import Path

from ..errors import InputError

#: What begins the names of a build's modules, files and C macros, unless `generate` is told.
PREFIX = "cpmss"


def find_parameters(path: Path) -> Path:
    """Where the `.json` of the build at `path` should be. That is a folder, a `.bit` or itself."""
    if not path.is_dir():
        return path.with_suffix(".json")
    usual = path / f"{PREFIX}.json"
    if usual.with_suffix(".bit").is_file():
        return usual
    builds = [
        each
        for each in sorted(path.glob("*.json"))
        if each.with_suffix(".bit").is_file() or (path / f"{each.stem}_registers.json").is_file()
    ]
    if len(builds) > 1:
        raise InputError(f"{path} holds {len(builds)} builds; name one, such as {builds[0]}")
    return builds[0] if builds else usual
