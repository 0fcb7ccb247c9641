"""The three files of a build: `.bit`, `.hwh` and the parameters in `.json`."""

from __future__ import annotations

import os
from pathlib import Path

from cpmss import Core, InputError

from ..system import NAME

DEFAULT_BITSTREAM = f"{NAME}.bit"
#: The fix for any disagreement among the three.
COPY_TOGETHER = "copy the .bit, .hwh and .json of one build together"


def named_bitstream() -> str | None:
    """The default that the environment gives, as a build's `run.sh` does."""
    return os.environ.get("CPMSS_BITSTREAM") or None


def find_bitstream(path: str | os.PathLike[str] | None) -> Path:
    """The `.bit` at `path`, or in that folder, if its companions are beside it."""
    bitstream = Path(path or named_bitstream() or DEFAULT_BITSTREAM)
    if bitstream.is_dir():
        bitstream /= DEFAULT_BITSTREAM
    if not bitstream.is_file() or bitstream.suffix != ".bit":
        raise InputError(
            f"there is no bitstream at {bitstream}; run this in the folder that holds the build's "
            f"{DEFAULT_BITSTREAM}, or give its path"
        )
    for companion in map(bitstream.with_suffix, (".hwh", ".json")):
        if not companion.is_file():
            raise InputError(f"{companion} is missing beside the bitstream; {COPY_TOGETHER}")
    return bitstream


def stored_core(bitstream: str | os.PathLike[str] | None) -> Core:
    """The parameters that the build stored beside its bitstream."""
    stored = find_bitstream(bitstream).with_suffix(".json")
    try:
        return Core.from_json(stored.read_bytes())
    except InputError as error:
        raise InputError(f"{stored}: {error}") from None
