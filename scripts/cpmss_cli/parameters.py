"""From options to the model's parameter objects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from cpmss import (
    Channel,
    Core,
    FixedFormat,
    InputError,
    Link,
    ReceiverSpec,
    SearcherSpec,
    TransmitterSpec,
    Waveform,
)
from cpmss.errors import check_int

from .options import SEARCHER, Options


def waveform_from(options: Options, scheme: str | None = None) -> Waveform:
    """The waveform of the options, for `scheme` ("im" or "cim") if not the one they name."""
    cim = (scheme or options.scheme) == "cim"
    psk_bits = options.given.get("psk_bits", 2 if cim else 0)
    if cim and psk_bits == 0:
        raise InputError("CIM needs 1 to 4 PSK bits; use --scheme im for none")
    if not cim and psk_bits:
        raise InputError("IM carries no PSK bits; add --scheme cim, or leave --psk-bits out")
    for name, least in (("max_sf", 3), ("max_index_bits", 1)):
        check_int(name, options.given.get(name, least), least, 12)
    sf = options.given.get("sf", min(options.sf, options.given.get("max_sf", options.sf)))
    index_bits = min(2 if cim else 4, sf - 2, options.given.get("max_index_bits", sf))
    if isinstance(options.selection, tuple):
        index_bits = max(1, (len(options.selection) - 1).bit_length())
    return Waveform(
        sf=sf,
        index_bits=options.given.get("index_bits", index_bits),
        psk_bits=psk_bits,
        oversampling=options.oversampling,
        pulse=options.pulse,
        mod_index=options.mod_index,
        memory=options.memory,
        phase=options.phase,
        selection=options.selection,
        taps=options.taps,
        pilot_interval=options.pilot_interval,
    )


def link_from(options: Options) -> Link:
    return Link(waveform_from(options), options.users, options.beta)


def channel_from(options: Options) -> Channel:
    offsets = options.carrier_offset, options.phase_noise, options.timing_offset
    return Channel(options.channel, options.ibo, options.eb_convention, *offsets)


def packet_cores(options: Options) -> list[str]:
    """The packet cores that the options ask for."""
    given = options.given
    asked = {
        "transmitter": given.get("encode") == "fabric" or given.get("encode_noma"),
        "receiver": given.get("decode") == "fabric",
        "searcher": given.get("searcher"),
    }
    kinds = [kind for kind in asked if asked[kind] or given.get("core") == kind]
    implied = "searcher" not in given and any(option.key in given for option in SEARCHER)
    return kinds or ["searcher"] * implied


def packet_specs(options: Options) -> dict[str, Any]:
    """The arguments of `Core` that add those packet cores."""
    given = options.given
    sf = given.get("search_sf", given.get("sf", SearcherSpec.sf))
    search = sf, given.get("search_range"), given.get("transforms", 1)
    specs: dict[str, Callable[[], Any]] = {
        "searcher": lambda: SearcherSpec(*search),
        "receiver": lambda: ReceiverSpec(*search),
        "transmitter": lambda: TransmitterSpec(sf, given.get("encode_noma", False)),
    }
    return {kind: specs[kind]() for kind in packet_cores(options)}


def core_from(options: Options, link: Link | None = None) -> Core:
    """The build for `link`, or else for the link of the options."""
    widths = FixedFormat(options.input_bits, options.template_bits, options.output_bits)
    for name in ("input_bits", "output_bits"):
        if options.given.get(name, 0) > options.sample_bits:
            flag = name.replace("_", "-")
            raise InputError(
                f"--{flag} cannot exceed --sample-bits {options.sample_bits}; lower it"
            )
    core = Core(
        link or link_from(options),
        widths,
        options.lanes or 0,
        options.correlator or "auto",
        sample_bits=options.sample_bits,
        max_sf=options.max_sf or 0,
        max_index_bits=options.max_index_bits or 0,
        detection=options.detection,
        **packet_specs(options),
    )
    copies = options.given.get("copies", int(options.given.get("core") == "tester"))
    if not copies:
        return core
    from cpmss_pynq.project.generate import plan

    return plan(core, options.given.get("board"), None, not options.lanes, copies)[0]
