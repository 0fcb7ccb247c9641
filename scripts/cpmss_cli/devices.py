"""Choosing and opening the device that a command runs on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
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
DEVICE = Option(
    "device", "default: virtual, or board on a board", choices=("virtual", "board", "model")
)
OPTIONS = (DEVICE, BITSTREAM, *CORE)


def label(device: str) -> str:
    from cpmss.report.text import DEVICE_LABELS

    return DEVICE_LABELS[device]


def device_name(options: Options) -> str:
    from cpmss_pynq import default_device

    return options.device or default_device()


def detection(options: Options) -> str:
    """The detection rule that the options give, or else the bitstream's."""
    built = built_core(options)
    return options.given.get("detection", built.detection if built else options.detection)


def device_link(options: Options) -> Link:
    """The link that the options describe. Those not given default to the bitstream's."""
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


def device_core(options: Options, link: Link) -> Core:
    """The bitstream's build, or else that of the options."""
    from .parameters import core_from

    return built_core(options) or core_from(options, link)


@contextmanager
def open_device(options: Options, link: Link) -> Iterator[Modem]:
    """A modem that can run `link`. Pass `link` to its methods: a board may be built for more."""
    from cpmss import ModelModem
    from cpmss_pynq import open_modem

    device, core = device_name(options), device_core(options, link)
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
        _check_packet_cores(options, core)
        _check_copies(options, core)
        fixed = asdict(core) | asdict(core.format)
        for option in (option for option in CORE if option is not DETECTION):
            if options.given.get(option.key, fixed[option.key]) != fixed[option.key]:
                raise InputError(
                    f"the bitstream was built with --{option.name} {fixed[option.key]}; "
                    "leave that option out, or build it again"
                )
    return core


def _check_copies(options: Options, core: Core) -> None:
    from cpmss import InputError

    wanted = options.given.get("copies")
    if wanted and not core.copies:
        raise InputError("the bitstream has no tester; generate it with --copies, and build it")
    if wanted not in (None, "max", core.copies):
        raise InputError(
            f"the bitstream was built with --copies {core.copies}; leave that option out, or build "
            "it again"
        )


def _check_packet_cores(options: Options, core: Core) -> None:
    from cpmss import InputError
    from cpmss.device.cores import OPTION_FOR
    from cpmss.report.text import describe_packet_core

    from .parameters import packet_cores

    given = options.given
    fields = {"search_sf": "sf", "search_range": "max_offset", "transforms": "transforms"}
    changes = {name: given[key] for key, name in fields.items() if key in given}
    for kind in packet_cores(options):
        built = getattr(core, kind)
        if built is None:
            raise InputError(
                f"the bitstream has no {kind}; generate it with {OPTION_FOR[kind]}, and build it"
            )
        if kind != "transmitter" and replace(built, **changes) != built:
            raise InputError(
                f"the bitstream's {kind} has {describe_packet_core(built)}; leave the "
                "searcher's options out, or build it again"
            )


def check_named(options: Options, *names: str) -> None:
    """Refuse `--encode fabric` or `--decode fabric` without a device."""
    from cpmss import InputError

    for name in names:
        if getattr(options, name) == "fabric" and not (options.device or options.bitstream):
            raise InputError(f"--{name} fabric needs --device model, virtual or board")


@contextmanager
def open_build(
    options: Options, build: Callable[[], Core], check: Callable[[Modem], object]
) -> Iterator[Modem]:
    """A modem with the bitstream's build, or else with that which `build` gives.

    `check` is given the build's model, and may refuse it before a bitstream is loaded.
    """
    from cpmss import ModelModem
    from cpmss_pynq import open_modem

    device, core = device_name(options), built_core(options) or build()
    check(model := ModelModem(core))
    if device == "model":
        yield model
    else:
        with open_modem(core, device=device, bitstream=options.bitstream) as modem:
            yield modem
