"""The main job: bits, modulate, superpose, amplifier, channel, quantise, device, compare."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...channel import Channel
from ...errors import InputError, check_choice, check_int
from ...receiver.floor import warn_of_floor
from ...spool import keep_freed_memory
from ...waveform import Link, Waveform
from ..core import Core
from ..mismatch import Mismatch
from ..modem import Modem, span_symbols
from . import replay
from .copies import CopiesTrial
from .counts import UserResult, data_symbols
from .host_noise import HostTrial

#: For each source of noise, its kind of `Trial` and the most symbols that it takes.
NOISES = {"host": (HostTrial, 10**9), "fabric": (replay.ReplayTrial, replay.MAX_SYMBOLS)}


@dataclass(frozen=True)
class RunResult:
    """The outcome of `run` at one Eb/N0.

    `symbols` is how many each user was sent. `samples_per_clock` comes from the detector's own
    cycle counter, from the first beat of each transfer to its last result; the model has none.
    The other counts are sums over the users. `copies` is how many detectors ran side by side, and
    every count is of all of them together.

    With noise in the fabric, `ebn0_error_db` is the channel's real Eb/N0 less `ebn0_db`. If there
    are mismatches, `first_mismatch` prints as a table, and its `save` writes the file that
    `cpmss regress --replay` takes.
    """

    ebn0_db: float
    symbols: int
    users: tuple[UserResult, ...]
    samples_per_clock: float | None
    copies: int = 1
    ebn0_error_db: float | None = None
    first_mismatch: Mismatch | None = None

    @property
    def mismatches(self) -> int:
        return sum(user.mismatches for user in self.users)

    @property
    def samples(self) -> int:
        return sum(user.samples for user in self.users)

    @property
    def host_samples(self) -> int:
        return sum(user.host_samples for user in self.users)

    @property
    def checked_symbols(self) -> int:
        return sum(user.checked_symbols for user in self.users)

    def has_errors(self, count: int | None) -> bool:
        """Whether every user has the statistical equivalent of `count` errors without replays."""
        return count is not None and all(u.bit_errors >= count * u.reuse_factor for u in self.users)


def check_run(
    waveform: Waveform, symbols: int, noise: str, min_errors: int | None, seed: int
) -> None:
    """Refuse those arguments of `run` that can be judged without a device."""
    check_choice("noise", noise, tuple(NOISES))
    check_int("symbols", symbols, 1, NOISES[noise][1])
    check_int("seed", seed, 0, 2**63 - 1)
    if min_errors is not None:
        check_int("min_errors", min_errors, 1, replay.MAX_SYMBOLS)
    if noise == "fabric":
        replay.check_replayable(waveform)


def uses_tester(core: Core, noise: str, checkpoint: object = None) -> bool:
    """Whether a run uses the tester. Only such a run can have a checkpoint."""
    tester = noise == "fabric" and core.copies > 0
    if checkpoint is not None and not tester:
        raise InputError(
            "only the tester's runs keep a checkpoint; use --noise fabric on a build with --copies"
        )
    return tester


def run(
    modem: Modem,
    channel: Channel,
    ebn0_db: float,
    symbols: int,
    *,
    link: Link | Waveform | None = None,
    detection: str | None = None,
    noise: str = "host",
    min_errors: int | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int], object] | None = None,
    interim: Callable[[RunResult], object] | None = None,
) -> RunResult:
    """Send `symbols` random symbols to each user, and count the errors in what `modem` returns.

    The receivers are told the true gains unless the link has pilots.

    Args:
        link: The build's, unless given.
        detection: The build's, unless given.
        noise: "host" makes every sample on the processor, and checks every word against the
            bit-true model. "fabric" replays clean samples through the noise core, and checks the
            first two transfers and one in 4,096. A build with `copies` replays them through its
            tester instead, and rounds `symbols` up to a multiple of `copies`. A copy that differs
            from the model then raises a DeviceError that names it, and saves the stimulus.
        min_errors: Stop early, once every user has so many bit errors. Those that recur in the
            replays of one symbol count for less.
        checkpoint: A file that keeps the tester's counts, and from which a later call resumes.
        progress: Called with the number of symbols just finished.
        interim: Called now and then with the result so far.
    """
    link = Link.of(link or modem.core.link)
    modem.core.check_runs(link, detection := detection or modem.core.detection)
    check_run(link.waveform, symbols, noise, min_errors, seed)
    warn_of_floor(link, detection)
    tester = uses_tester(modem.core, noise, checkpoint)
    kind, copies = ("tester", modem.core.copies) if tester else ("detector", 1)

    keep_freed_memory()
    rng, advance = np.random.default_rng(int(seed)), progress or (lambda count: None)
    packet = data_symbols(link.waveform, span_symbols(link.waveform))
    arguments = modem, link, detection, channel, ebn0_db, rng, advance, packet
    trial = CopiesTrial(*arguments, checkpoint) if tester else NOISES[noise][0](*arguments)
    before = modem.counters[kind].copy()
    for done in trial.steps(int(symbols), gradual=min_errors is not None):
        spent = modem.counters[kind] - before
        rate = spent["samples"] / spent["cycles"] if spent["cycles"] else None
        result = RunResult(
            ebn0_db, done, trial.results(), rate, copies, trial.ebn0_error_db, trial.first_mismatch
        )
        if interim:
            interim(result)
        if result.has_errors(min_errors):
            break
    trial.finish()
    trial.warn_of_limits(result.users)
    return replace(result, users=trial.results())
