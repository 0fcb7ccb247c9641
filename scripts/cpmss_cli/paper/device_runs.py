"""The points that the RTL adds to the curves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cpmss import Channel, Link, run
from cpmss.experiment import RunResult

from .. import console, devices
from ..options import Options
from .lab import AWGN, CIM, IM, RAYLEIGH
from .noma import amplifier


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


def run_device(device: str, quick: bool, seed: int) -> dict[tuple[Link, Channel], list[RunResult]]:
    builds = (Link(IM), Link(CIM, 2)) if quick else (Link(IM, 3), Link(CIM, 3))
    symbols, options = 300 if quick else 5000, Options(devices.OPTIONS, {"device": device})
    runs = {}
    for built in builds:
        experiments = list(_experiments(built))
        total = symbols * sum(len(levels) for _, _, levels in experiments)
        with (
            devices.open_device(options, built) as modem,
            console.progress(total, "symbols", f"{built.waveform.scheme} on {device}") as bar,
        ):
            for link, channel, levels in experiments:
                runs[link, channel] = [
                    run(modem, channel, x, symbols, link=link, seed=seed, progress=bar.update)
                    for x in levels
                ]
    return runs
