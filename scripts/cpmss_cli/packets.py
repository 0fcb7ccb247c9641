"""The options that `transmit`, `receive` and `per` share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .options import Option, Options, hertz, number, whole

if TYPE_CHECKING:
    from cpmss.packet import PacketFormat

FORMAT = (
    Option("sf", "spreading factor, 5 to 12", whole, 7, metavar="N"),
    Option(
        "scheme",
        "cim adds QPSK; noma sends to two users at once",
        default="im",
        choices=("im", "cim", "noma"),
    ),
    Option("code-rate", "of the error correction", default="robust", choices=("robust", "fast")),
    Option("index-bits", "3 to SF - 2 (default: SF - 2)", whole, metavar="N"),
    Option("chip-rate", "chips a second", hertz, 125e3, metavar="HZ"),
    Option("sample-rate", "at least twice the chip rate (default: 4 times)", hertz, metavar="HZ"),
)
BT = Option(
    "bt",
    "Gaussian filter on the chips, 0.25 to 2, with ramps at a packet's ends (default: plain MSK)",
    number,
    metavar="X",
)
MAX_OFFSET = Option(
    "max-offset",
    "the largest carrier error to search for "
    "(default: a quarter of the chip rate, halved for each SF above 8)",
    hertz,
    metavar="HZ",
)


def format_from(options: Options) -> PacketFormat:
    from cpmss.packet import PacketFormat

    return PacketFormat(options.sf, options.scheme, options.code_rate, options.index_bits or 0)
