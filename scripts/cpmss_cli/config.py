"""The TOML configuration file: one flat list of options, which serves every command."""

from __future__ import annotations

import difflib
import json
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cpmss import InputError

from .options import Option

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES = 2**20
#: Commands that shared an output would overwrite each other's work.
COMMAND_LINE_ONLY = ("config", "output")
_BOOLEAN = re.compile(r"""^([^=#\n]+=[ \t]*)(true|false)\b""", re.IGNORECASE | re.MULTILINE)
#: TOML has no 1.024M, but people write it.
_PREFIXED = re.compile(r"(?im)^([^=#\n]+=[ \t]*)([-+]?[\d.]+ ?(?:[kmg]|hz)[a-z/]*)(?=\s*(#|$))")


def read_config(path: str, wanted: Iterable[Option], known: Iterable[Option]) -> dict[str, Any]:
    """The values of the `wanted` options. The file may also hold any other `known` option."""
    own = {_fold(option.name): option for option in wanted}
    # A name that one command takes by position may be an option of another.
    options = {_fold(o.name): o for o in sorted(known, key=lambda o: not o.positional)} | own
    keys: dict[str, str] = {}
    values = {}
    for key, value in _read_table(path).items():
        name = _fold(key)
        if isinstance(value, dict):
            raise InputError(f"{path}: remove the heading [{key}]; options stand at the top level")
        if name not in options:
            raise InputError(f"{path}: unknown option {key!r}; {_suggest(name, options.values())}")
        if not _fits_file(options[name]):
            raise InputError(f"{path}: {key} belongs on the command line, not in this file")
        if keys.setdefault(name, key) != key:
            raise InputError(f"{path}: {keys[name]} and {key} are the same option; keep one")
        if name in own:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            try:
                values[own[name].key] = own[name].read(text.strip())
            except ValueError as error:
                raise InputError(f"{path}: {key} = {value!r}: {error}") from None
    return values


def _fold(name: str) -> str:
    """The name without case or separators, so that `index-bits` matches `INDEX_BITS`."""
    return re.sub(r"[-_\s]", "", name.lower())


def _fits_file(option: Option) -> bool:
    return not option.positional and option.name not in COMMAND_LINE_ONLY


def _suggest(name: str, options: Iterable[Option]) -> str:
    usable = list(filter(_fits_file, options))
    names = {_fold(option.name): option.name for option in usable}
    # The first words of the help lead from "spreading_factor" to "sf".
    phrases = {_fold(re.split("[,:;(]", option.help)[0]): option.name for option in usable}
    close = [
        *(names[known] for known in names if sorted(known) == sorted(name)),
        *(phrases[known] for known in difflib.get_close_matches(name, phrases, 1, 0.9)),
        *(names[known] for known in difflib.get_close_matches(name, names, 1)),
    ]
    if close:
        return f"did you mean {close[0]!r}?"
    return "the keys are the long options that `cpmss COMMAND --help` lists"


def _read_table(path: str) -> dict[str, Any]:
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over 1 MiB, so is no configuration; give a TOML file")
    # TOML starts in ASCII as JSON does, so JSON's test detects UTF-8, 16 and 32, with or without a
    # BOM. A legacy code page does no harm in a comment, and is refused below in a value.
    text = data.decode(json.detect_encoding(data), errors="replace")
    text = re.sub(r"\r\n?", "\n", text)
    text = _BOOLEAN.sub(lambda match: match[1] + match[2].lower(), text)
    text = _PREFIXED.sub(r'\1"\2"', text)
    try:
        table: dict[str, Any] = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_advice(text, str(error))}") from None
    if "\ufffd" in str(table):
        raise InputError(f"{path} is in a legacy code page; save it as UTF-8")
    return table


def _advice(text: str, error: str) -> str:
    """The line at fault, and the usual fix."""
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
    return f', in {line[:60]!r}; write each option once, as sf = 6 or mod-index = "1/2"'
