"""Refusing a build that a board's part cannot hold, before Vivado spends an hour on it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from cpmss import Core, InputError
from cpmss.device.core import LANES
from cpmss.device.resources import Resources

from .boards import BOARDS
from .system import System

_NAMES = {"dsps": "DSP slices", "brams": "RAMB18 block RAMs"}
#: An allowance for the FIFO of each DMA channel: 512 beats of 128 bits and their sidebands.
CHANNEL_BRAMS = 5


def check_fit(system: System) -> None:
    """Raise InputError with what is short, and with the nearest build and boards that would do."""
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
    dmas = Resources(0, CHANNEL_BRAMS * len(system.channels))
    needed = sum((each.resources for each in system.cores.values()), dmas)
    counts = {key: (getattr(needed, key), getattr(system.board.resources, key)) for key in _NAMES}
    return [
        f"{wanted:,} {_NAMES[key]} where the part has {held:,}"
        for key, (wanted, held) in counts.items()
        if wanted > held
    ]


def _smaller(system: System) -> Iterator[tuple[str, System]]:
    """Other builds and their options: narrower searches, then those that give the same words."""
    core = system.core
    if spec := core.searcher:
        for side in reversed(range(spec.side)):
            narrower = replace(spec, max_offset=side / spec.bin_cells)
            smaller = replace(core, searcher=narrower)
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
