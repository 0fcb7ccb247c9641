"""The look that all plots share, and saving them."""

from __future__ import annotations

import os
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import atomic_output

FORMATS = ("png", "svg", "pdf")


def new_plot(
    columns: int = 1, rows: int = 1, size: tuple[float, float] = (6.4, 4.4)
) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of axes, each `size` inches. It needs no display."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, at + 1) for at in range(rows * columns)]
    for panel in axes:
        panel.grid(True, which="major", alpha=0.35)
        panel.grid(True, which="minor", alpha=0.1)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plot_format(path: str | os.PathLike[str]) -> str:
    """The format that a file name asks for. Call it before long work, to refuse a bad one early."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"cannot tell the plot format of {path}; end it in .png, .svg or .pdf")
    return suffix


def save_plot(figure: Figure, path: str | os.PathLike[str]) -> None:
    with atomic_output(path) as file:
        figure.savefig(file, format=plot_format(path), dpi=120)
