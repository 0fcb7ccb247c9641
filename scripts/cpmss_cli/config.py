"""The TOML configuration file."""

from __future__ import annotations

import difflib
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


def read_config(path: str, wanted: Iterable[Option], known: Iterable[Option]) -> dict[str, Any]:
    """The values of the `wanted` options. One file serves all commands, so may hold any `known`."""
    try:
        table = tomllib.loads(Path(path).read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    options = {option.name: option for option in wanted}
    names = {option.name for option in known}
    values = {}
    for key, value in table.items():
        name = key.replace("_", "-")
        if name not in names:
            close = difflib.get_close_matches(name, names, n=1)
            raise InputError(
                f"{path}: unknown option {key!r}"
                + (f"; did you mean {close[0]!r}?" if close else "")
            )
        if name in options:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            try:
                values[options[name].key] = options[name].read(text)
            except ValueError as error:
                raise InputError(f"{path}: {key} = {value!r}: {error}") from None
    return values
