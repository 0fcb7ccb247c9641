"""What the user sees: results on standard output, everything else on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any


def note(message: str) -> None:
    with suppress(OSError):  # a full log or a closed terminal must not end the work
        print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    note(f"warning: {message}")


def report(as_json: bool, result: dict[str, Any], text: str) -> None:
    """Print a command's outcome in the form that the user asked for."""
    from cpmss.files import naming
    from cpmss.report.results import to_json

    with naming("standard output"):
        print(to_json(result) if as_json else text, flush=True)


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Right-aligned columns under a rule."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def progress(total: int | None, unit: str, label: str = "") -> Any:
    """A tqdm bar that appears once a step proves slow, and only on a terminal."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=label,
        unit=f" {unit}",
        unit_scale=total is None or total > 9999,
        leave=False,
        delay=1,
        mininterval=0.2,
        disable=not sys.stderr.isatty(),
    )


@contextmanager
def tracker(unit: str) -> Iterator[Callable[[int, int | None], None]]:
    """A progress bar, as a function that takes the count done and the total."""
    with progress(None, unit) as bar:

        def show(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show
