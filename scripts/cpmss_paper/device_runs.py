"""The points that one bitstream adds to the curves. Its registers reach every one of them."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace

from cpmss import Core, InputError, Link, ModelModem, Waveform, run
from cpmss.device.error_rate.experiment import RunResult
from cpmss.sim import Scenario
from cpmss_pynq import open_modem
from cpmss_pynq.opening import build_for

from .lab import AWGN, CIM, IM, RAYLEIGH
from .noma import USERS, amplifier
from .single_user import CIM_SIZES, SPREADING_FACTORS

log = logging.getLogger(__name__)

BUILD = Core(Link(Waveform(psk_bits=3), users=3), max_sf=7, max_index_bits=4, detection="ml")
BUILD_OPTIONS = "--scheme cim --psk-bits 3 --users 3 --max-sf 7 --max-index-bits 4 --detection ml"
#: The symbols at each of a curve's three levels. The last has the fewest errors to count.
SYMBOLS = (4_000, 8_000, 24_000)
QUICK_SYMBOLS = (200, 200, 200)


def _experiments() -> Iterator[tuple[Scenario, Sequence[float]]]:
    """Curves of the figures, at BERs that a short run resolves."""
    sizes = [*((bits, 0) for bits in range(1, 5)), *CIM_SIZES]
    for waveform in (Waveform(6, *size) for size in sizes):
        yield Scenario(Link(waveform), AWGN), (1, 3, 5)
        yield Scenario(Link(waveform), RAYLEIGH), (0, 10, 20)
    for waveform in (replace(IM, index_bits=2), CIM):
        for sf in set(SPREADING_FACTORS) - {waveform.sf}:
            yield Scenario(Link(replace(waveform, sf=sf)), AWGN), (1, 3, 5)
    for link in (Link(waveform, users) for waveform in (IM, CIM) for users in USERS):
        amplified = Scenario(link, amplifier(link.waveform.scheme, link.users))
        yield Scenario(link, RAYLEIGH), (10, 20, 30)
        yield amplified, (10, 20, 30)
        if link.users == USERS[-1]:
            yield replace(amplified, detection="ml"), (20, 30, 40)


def run_device(
    device: str,
    bitstream: str | os.PathLike[str] | None,
    quick: bool,
    seed: int,
    tick: Callable[[], object],
) -> dict[Scenario, list[RunResult]]:
    core, runs, missed = build_for(device, bitstream) or BUILD, {}, 0
    modelled = nullcontext(ModelModem(core))
    with (
        modelled
        if device == "model"
        else open_modem(core, device=device, bitstream=bitstream) as modem
    ):
        for scenario, levels in _experiments():
            link, channel, rule = scenario.link, scenario.channel, scenario.detection
            try:
                core.check_runs(link, rule)
            except InputError:
                missed += 1
                continue
            runs[scenario] = [
                run(modem, channel, x, symbols, link=link, detection=rule, seed=seed)
                for x, symbols in zip(levels, QUICK_SYMBOLS if quick else SYMBOLS, strict=True)
            ]
            tick()
    if missed:
        log.warning(
            "this bitstream cannot run %d of the curves; for all, build %s", missed, BUILD_OPTIONS
        )
    return runs
