"""Opening a recording in any format."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError
from .encoding import RAW
from .matlab import open_mat
from .names import PIPE, choose_format
from .npy import open_npy
from .recording import Interleaved, Recording
from .sigmf_read import locate, open_sigmf
from .streams import open_input, reading
from .wav import open_wav


@contextmanager
def open_recording(
    path: str | os.PathLike[str], format: str | None = None, *, variable: str | None = None
) -> Iterator[Recording]:
    """Open a recording for the length of a `with` block, and check its headers and checksum.

    `path` may be either file of a SigMF pair or its bare name, or "-" for standard input.
    `format` overrides the extension, and `variable` chooses among the arrays of a .mat file.
    """
    name = os.fspath(path)
    with ExitStack() as stack:
        with reading(name):
            chosen = _input_format(name, format)
        if variable is not None and chosen != "mat":
            raise InputError(f"only a .mat file has variables, and {name} is {chosen}")
        if chosen == "sigmf":
            yield open_sigmf(stack, name)
        elif chosen == "mat":
            yield open_mat(stack, open_input(stack, name, seekable=True), variable)
        elif chosen == "wav":
            yield open_wav(open_input(stack, name))
        elif chosen == "npy":
            yield open_npy(open_input(stack, name))
        else:
            yield Interleaved(open_input(stack, name), chosen, RAW[chosen], [(0, None)])


def _input_format(path: str, format: str | None) -> str:
    if format is None and path != PIPE:
        if locate(path):
            return "sigmf"
        if Path(path).is_dir():
            raise InputError(f"{path} is a folder; give a recording")
        Path(path).stat()  # a missing file is reported as that, whatever its extension
    return choose_format(path, format)
