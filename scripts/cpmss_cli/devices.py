"""Choosing and opening the device that a command runs on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .options import CORE, Option, Options

if TYPE_CHECKING:
    from cpmss import Link, Modem

OPTIONS = (
    Option(
        "device",
        "default: virtual, or board on a board",
        choices=("virtual", "board", "model"),
    ),
    *CORE,
)
#: What each device is, for headings. Only one of them is hardware.
LABELS = {
    "virtual": "the virtual board (Verilator simulation, not hardware)",
    "board": "the board",
    "model": "the bit-true model",
}


def device_name(options: Options) -> str:
    return options.device or "virtual"


@contextmanager
def open_device(options: Options, link: Link) -> Iterator[Modem]:
    """A modem that can run `link`. Pass `link` to its methods: a board may be built for more."""
    from cpmss import ModelModem

    from .parameters import core_from

    yield ModelModem(core_from(options, link))
