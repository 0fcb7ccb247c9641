"""Refusing a build that a board's part cannot hold, before Vivado spends an hour on it."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from cpmss import Core, InputError
from cpmss.device.core import LANES, MAX_COPIES
from cpmss.device.resources import Resources

from .boards import BOARDS
from .system import System

_NAMES = {"dsps": "DSP slices", "brams": "RAMB18 block RAMs"}
#: An allowance for the FIFO of each DMA channel: 512 beats of 128 bits and their sidebands.
CHANNEL_BRAMS = 5
#: Another, for a channel's logic with its share of the interconnects.
CHANNEL_LUTS = 1200
#: The share of a part's LUTs that the tester's copies may bring it to. Routing needs the rest.
LUT_SHARE = 0.85


def check_fit(system: System) -> None:
    """Raise InputError with what is short, and with the nearest build and boards that would do."""
    _check_hard_blocks(replace(system, core=replace(system.core, copies=0)))
    if system.core.copies and system.core.copies > (most := most_copies(system)):
        raise InputError(
            f"{system.core.copies} copies do not fit the {system.board.title}: they need "
            f"{', and '.join(_shortages(system))}; use --copies {most}, or --copies max"
        )


def most_copies(system: System) -> int:
    """How many copies of the detector a tester can have, beside the build's other cores."""

    def shortages(copies: int) -> list[str]:
        return _shortages(replace(system, core=replace(system.core, copies=copies)))

    if most := bisect_left(range(1, MAX_COPIES + 1), True, key=lambda n: bool(shortages(n))):
        return most
    raise InputError(
        f"no copy fits the {system.board.title}: one needs {', and '.join(shortages(1))}; "
        "leave --copies out, or use a smaller detector"
    )


def _check_hard_blocks(system: System) -> None:
    if not (short := _shortages(system)):
        return
    nearest = (options for options, smaller in _smaller(system) if not _shortages(smaller))
    fixes = [f"use {options}" for options in [next(nearest, None)] if options]
    larger = []
    for board in BOARDS.values():
        with suppress(InputError):
            larger += [board.name] * (not _shortages(replace(system, board=board)))
    fixes += [f"build for the {' or '.join(larger)}"] * bool(larger)
    raise InputError(
        f"this build does not fit the {system.board.title}: it needs {', and '.join(short)}; "
        + (", or ".join(fixes) or "use a lower SF or a simpler waveform")
    )


def _shortages(system: System) -> list[str]:
    dmas = Resources(0, CHANNEL_BRAMS, CHANNEL_LUTS) * len(system.channels)
    needed = sum((each.resources for each in system.cores.values()), dmas)
    counts = {key: (getattr(needed, key), getattr(system.board.resources, key)) for key in _NAMES}
    short = [
        f"{wanted:,} {_NAMES[key]} where the part has {held:,}"
        for key, (wanted, held) in counts.items()
        if wanted > held
    ]
    # Only copies come near the LUTs of a part, so no other build is refused on an estimate.
    usable = int(LUT_SHARE * system.board.resources.luts)
    if system.core.copies and needed.luts > usable:
        short.append(f"about {needed.luts:,} LUTs where {LUT_SHARE:.0%} of the part is {usable:,}")
    return short


def _smaller(system: System) -> Iterator[tuple[str, System]]:
    """Other builds and their options: narrower searches, then those that give the same words."""
    core = system.core
    if spec := core.searcher or (core.receiver and core.receiver.searcher):
        for side in reversed(range(spec.side)):
            narrower = replace(spec, max_offset=side / spec.bin_cells)
            smaller = replace(
                core,
                searcher=core.searcher and narrower,
                receiver=core.receiver and replace(core.receiver, max_offset=narrower.max_offset),
            )
            yield f"--search-range {narrower.reach:.4f}", replace(system, core=smaller)

    def with_bits(bits: int) -> Core:
        return replace(
            core, link=replace(core.link, waveform=replace(core.waveform, index_bits=bits))
        )

    for bits in range(core.waveform.index_bits, 0, -1):
        for lanes in (n for n in reversed(LANES) if n <= core.lanes):
            for correlator in dict.fromkeys(("hadamard", core.correlator)):
                changes = (
                    ("index-bits", bits, core.waveform.index_bits),
                    ("lanes", lanes, core.lanes),
                    ("correlator", correlator, core.correlator),
                )
                try:
                    smaller = replace(with_bits(bits), lanes=lanes, correlator=correlator)
                except InputError:
                    continue
                options = " ".join(f"--{name} {new}" for name, new, old in changes if new != old)
                yield options, replace(system, core=smaller)
