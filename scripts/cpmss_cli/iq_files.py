"""What the commands for IQ recordings share: their file options, and where their text goes."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from . import console
from .options import Option, Options, hertz, output

if TYPE_CHECKING:
    from cpmss.recordings import Recording, Written

PIPE = "-"
FORMAT = Option(
    "format",
    "sigmf, cf32, cs16, cs8, cu8, sc16q11, wav, npy or mat; to read, also csv, gnuradio or sdriq "
    "(default: by content, then by extension; cf32 for a pipe)",
    metavar="NAME",
)
#: For every command that reads a recording. Each is an argument of `open_recording`.
READING = (
    FORMAT,
    Option("variable", "which array of a .mat file, or which two as I,Q", metavar="NAME"),
    Option("columns", "I and Q in a CSV file: names, numbers, or bits as d[15:0]", metavar="I,Q"),
    Option("valid", "the CSV columns that are 1 in the rows to take, or none", metavar="NAMES"),
    Option(
        "radix",
        "the radix of a CSV file's numbers, if it does not say",
        choices=("signed", "unsigned", "hex", "octal", "binary"),
    ),
    Option("decimal", "a CSV file's decimal mark, if that is in doubt", choices=("point", "comma")),
)
WRITING = (
    output("the recording; a bare name makes a SigMF pair, and - is a pipe", "RECORDING"),
    FORMAT,
    Option("sample-rate", "stored by SigMF and WAV (WAV's default: 1e6)", hertz, metavar="HZ"),
)


def open_input(options: Options) -> AbstractContextManager[Recording]:
    """The command's recording, as the `READING` options describe it."""
    from cpmss.recordings import open_recording

    settings = {option.key: getattr(options, option.key) for option in READING}
    return open_recording(options.recording, **settings)


def check_outputs(options: Options, outputs: Iterable[str], inputs: Iterable[str] = ()) -> None:
    """Refuse outputs that would overwrite an input, or each other."""
    from cpmss import InputError
    from cpmss.recordings.streams import check_distinct

    paths = list(outputs)
    if options.json + sum(map(is_stdout, paths)) > 1:
        raise InputError("only one output, --json included, can go to the pipe; use a file")
    check_distinct(paths, [*inputs, options.config or PIPE])


def report(options: Options, outputs: Iterable[str], result: dict[str, Any], text: str) -> None:
    """As `console.report`, but on standard error if the data goes to standard output."""
    if any(map(is_stdout, outputs)):
        console.note(text)
    else:
        console.report(options.json, result, text)


def report_written(options: Options, written: Written, result: dict[str, Any], text: str) -> None:
    text = f"{written.description}\n{text}; {written.samples:,} samples written to "
    report(options, written.files, result | vars(written), text + spell(written.files))


def is_stdout(path: str) -> bool:
    return path in (PIPE, "/dev/stdout")


def spell(paths: Iterable[str]) -> str:
    return " and ".join("standard output" if path == PIPE else path for path in paths)
