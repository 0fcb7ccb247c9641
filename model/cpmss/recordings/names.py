"""What a file's name says: its format, and where the other half of a SigMF pair is."""

from __future__ import annotations

import re
from pathlib import Path

from ..errors import InputError
from .encoding import RAW

PIPE = "-"
META = ".sigmf-meta"
DATA = ".sigmf-data"
ARCHIVE = ".sigmf"
COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
FORMATS = ("sigmf", *RAW, "wav", "npy", "mat", "csv", "gnuradio")
READ_ONLY = ("csv", "gnuradio")
_EXTENSIONS = {
    **{f".{format}": format for format in FORMATS},
    **dict.fromkeys((META, DATA, *COMPRESSED), "sigmf"),
    **dict.fromkeys((".cfile", ".fc32", "_fc.raw"), "cf32"),
    **dict.fromkeys((".tsv", ".txt"), "csv"),
    ".sc16": "cs16",
    ".sc8": "cs8",
}


def extension(path: str) -> str | None:
    """The known extension that `path` ends in, in lower case."""
    return next((known for known in _EXTENSIONS if path.lower().endswith(known)), None)


def choose_format(path: str, format: str | None) -> str:
    """`format` under its main name, or else the format that `path` implies."""
    if format is not None:
        known = "." + format.strip().lower().lstrip(".")
        if known not in _EXTENSIONS:
            raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
        return _EXTENSIONS[known]
    if path == PIPE:
        return "cf32"
    if ending := extension(path):
        return _EXTENSIONS[ending]
    raise InputError(
        f"unknown format: the extension of {path} names none; "
        f"give --format, one of {', '.join(FORMATS)}"
    )


def output_format(path: str, format: str | None) -> str:
    """As `choose_format`, and a bare name is a SigMF pair."""
    if not path or path.endswith(("/", "\\")) or Path(path).is_dir():
        raise InputError(f"cannot write {path or '.'}: it is a folder; give a file name")
    bare = format is None and path != PIPE and not Path(path).suffix and not is_stream(path)
    chosen = "sigmf" if bare else choose_format(path, format)
    if chosen in READ_ONLY:
        others = ", ".join(known for known in FORMATS if known not in READ_ONLY)
        raise InputError(f"cannot write {path}: {chosen} is only read; choose from {others}")
    return chosen


def stated_rate(path: str) -> float | None:
    """The sample rate in a name of gqrx's: gqrx_DATE_TIME_FREQUENCY_RATE_fc.raw."""
    match = re.search(r"(?i)_\d+_([1-9]\d{0,11})_fc\.raw$", path)
    return float(match[1]) if match else None


def is_stream(path: str) -> bool:
    """Whether `path` is a pipe or a device, which can have no file beside it."""
    return path == PIPE or Path(path).is_fifo() or Path(path).is_char_device()


def bare_name(path: str) -> str:
    """The name that the two files of a pair share."""
    ending = extension(path)
    return path[: -len(ending)] if ending in (META, DATA) else path


def find(stem: str, *endings: str) -> str | None:
    """The first file that is `stem` with one of the endings, in any letter case."""
    for ending in endings:
        wanted = Path(stem + ending)
        if wanted.is_file():
            return str(wanted)
        if wanted.parent.is_dir():
            name = wanted.name[: -len(ending)]
            for file in sorted(wanted.parent.iterdir()):
                if file.name.startswith(name) and file.name[len(name) :].lower() == ending:
                    return str(file)
    return None


def pair(path: str) -> tuple[str, str]:
    """The data and metadata files to write for `path`. Those that exist keep their spelling."""
    stem = bare_name(path)

    def named(ending: str) -> str:
        return path if extension(path) == ending else find(stem, ending) or stem + ending

    return named(DATA), named(META)
