"""The points that the RTL adds to the curves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace

from cpmss import Channel, Core, Link, ModelModem, run
from cpmss.device.experiment import RunResult
from cpmss_pynq import open_modem

from .lab import AWGN, CIM, IM, RAYLEIGH
from .noma import amplifier

#: The symbols at each of a curve's three levels. The last has the fewest errors to count.
SYMBOLS = (5_000, 10_000, 40_000)
QUICK_SYMBOLS = (300, 300, 300)


def _experiments(built: Link) -> Iterator[tuple[Link, Channel, Sequence[float]]]:
    """What one build's registers can reach of the figures, at BERs that a short run resolves."""
    for psk_bits in range(built.waveform.psk_bits + 1):
        link = Link(replace(built.waveform, psk_bits=psk_bits))
        yield link, AWGN, (1, 3, 5)
        yield link, RAYLEIGH, (0, 10, 20)
    for users in range(2, built.users + 1):
        link = replace(built, users=users)
        yield link, RAYLEIGH, (10, 20, 30)
        yield link, amplifier(link.waveform.scheme, users), (10, 20, 30)


def run_device(
    device: str, quick: bool, seed: int, tick: Callable[[], object]
) -> dict[tuple[Link, Channel], list[RunResult]]:
    builds = (Link(IM), Link(CIM, 2)) if quick else (Link(IM, 3), Link(CIM, 3))
    runs = {}
    for core in map(Core, builds):
        modelled = device == "model"
        with (
            nullcontext(ModelModem(core)) if modelled else open_modem(core, device=device) as modem
        ):
            for link, channel, levels in _experiments(core.link):
                runs[link, channel] = [
                    run(modem, channel, x, symbols, link=link, seed=seed)
                    for x, symbols in zip(levels, QUICK_SYMBOLS if quick else SYMBOLS, strict=True)
                ]
                tick()
    return runs
