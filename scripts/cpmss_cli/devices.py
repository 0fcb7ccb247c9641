"""Choosing and opening the device that a command runs on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING

from .options import CORE, DETECTION, LINK, Option, Options

if TYPE_CHECKING:
    from cpmss import Core, Link, Modem

BITSTREAM = Option(
    "bitstream",
    "a build's .bit or its folder, whose parameters become the defaults "
    "(default: $CPMSS_BITSTREAM, or on a board cpmss.bit)",
    metavar="FILE",
)
OPTIONS = (
    Option(
        "device",
        "default: virtual, or board on a board",
        choices=("virtual", "board", "model"),
    ),
    BITSTREAM,
    *CORE,
)


def label(device: str) -> str:
    from cpmss.report.text import DEVICE_LABELS

    return DEVICE_LABELS[device]


def device_name(options: Options) -> str:
    from cpmss_pynq import default_device

    return options.device or default_device()


def detection(options: Options) -> str:
    """The rule of the options, or else of the bitstream."""
    built = built_core(options)
    return options.given.get("detection", built.detection if built else options.detection)


def device_link(options: Options) -> Link:
    """The link of the options. With a bitstream, what they leave open is as it was built."""
    from .parameters import link_from

    built = built_core(options)
    if built is None:
        return link_from(options)
    stored = {**built.link.to_dict(), "scheme": built.waveform.scheme}
    if options.given.get("scheme", stored["scheme"]) != stored["scheme"]:
        del stored["psk_bits"]
    if built.max_sf and "sf" in options.given:
        stored["index_bits"] = min(stored["index_bits"], options.sf - 2)
    return link_from(Options(LINK, stored | options.given))


@contextmanager
def open_device(options: Options, link: Link) -> Iterator[Modem]:
    """A modem that can run `link`. Pass `link` to its methods: a board may be built for more."""
    from cpmss import ModelModem
    from cpmss_pynq import open_modem

    from .parameters import core_from

    device, core = device_name(options), built_core(options) or core_from(options, link)
    core.check_runs(link, options.detection)
    if device == "model":
        yield ModelModem(core)
    else:
        with open_modem(core, device=device, bitstream=options.bitstream) as modem:
            yield modem


def built_core(options: Options) -> Core | None:
    """The bitstream's build, if there is one and the options do not contradict it."""
    from cpmss import InputError
    from cpmss_pynq.opening import build_for

    core = build_for(device_name(options), options.bitstream)
    if core is not None:
        fixed = asdict(core) | asdict(core.format)
        for option in (option for option in CORE if option is not DETECTION):
            if options.given.get(option.key, fixed[option.key]) != fixed[option.key]:
                raise InputError(
                    f"the bitstream was built with --{option.name} {fixed[option.key]}; "
                    "leave that option out, or build it again"
                )
    return core
