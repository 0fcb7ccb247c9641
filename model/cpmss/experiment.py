"""The main job: bits, modulate, superpose, amplifier, channel, quantise, device, compare."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .bittrue import BitTrueDetector
from .channel import Channel
from .errors import check_int
from .floor import warn_of_floor
from .link import Link
from .modem import Modem, read_results, span_symbols
from .quantiser import quantise
from .receiver import detect
from .symbols import bit_errors
from .transmitter import modulate
from .waveform import Waveform

MAX_SYMBOLS = 10**9


@dataclass
class UserResult:
    """One user's counts. The floating-point receiver saw the same noise as the device."""

    user: int
    bits: int = 0
    bit_errors: int = 0
    float_bit_errors: int = 0
    #: Result words that differ from the bit-true model's.
    mismatches: int = 0
    clipped: int = 0

    @property
    def ber(self) -> float:
        return self.bit_errors / self.bits

    @property
    def float_ber(self) -> float:
        return self.float_bit_errors / self.bits


@dataclass(frozen=True)
class RunResult:
    """The outcome of `run` at one Eb/N0.

    `samples_per_clock` comes from the detector's own cycle counter, from the first beat of each
    transfer to its last result; the model has none.
    """

    ebn0_db: float
    symbols: int
    users: tuple[UserResult, ...]
    samples_per_clock: float | None

    @property
    def mismatches(self) -> int:
        return sum(user.mismatches for user in self.users)


def run(
    modem: Modem,
    channel: Channel,
    ebn0_db: float,
    symbols: int,
    *,
    link: Link | Waveform | None = None,
    seed: int = 0,
    progress: Callable[[int], object] | None = None,
) -> RunResult:
    """Send `symbols` random symbols to each user, and check every word that `modem` returns.

    The receivers are told the true gains unless the link has pilots. `progress` is called with
    the number of symbols just finished.
    """
    link = Link.of(link or modem.core.link)
    modem.core.check_runs(link)
    waveform, format = link.waveform, modem.core.format
    symbols = check_int("symbols", symbols, 1, MAX_SYMBOLS)
    rng = np.random.default_rng(check_int("seed", seed, 0, 2**63 - 1))
    users = tuple(UserResult(user) for user in range(1, link.users + 1))
    warn_of_floor(link)
    before = modem.counters["detector"].copy()

    packet = span_symbols(waveform)
    if waveform.pilot_interval:
        packet -= packet // (waveform.pilot_interval + 1)
    for start in range(0, symbols, packet):
        count = min(packet, symbols - start)
        sent = rng.integers(2**waveform.symbol_bits, size=(link.users, count))
        downlink = modulate(link, sent)
        for result, own in zip(users, sent, strict=True):
            user = result.user
            received, true_gains = channel.apply(waveform, downlink, ebn0_db, rng, user)
            told = link.needs_gain(user) and not waveform.pilot_interval
            gains = true_gains if told else None
            fixed = quantise(waveform, format, received, gains, phase_only=user == 1)

            (words,) = modem.detect_words([(fixed.samples, fixed.gains)], link, user)
            expected = BitTrueDetector(link, format, user).receive(fixed.samples, fixed.gains)
            result.mismatches += int(np.count_nonzero(words != expected))
            # Pilots are placed by the model's flags, so a wrong flag is a mismatch, not a crash.
            words["flags"] = expected["flags"]
            found = read_results(waveform, words, fixed.unit).symbols
            result.bits += count * waveform.symbol_bits
            result.bit_errors += int(bit_errors(own, found).sum())
            ideal = detect(link, received, gains, user).symbols
            result.float_bit_errors += int(bit_errors(own, ideal).sum())
            result.clipped += fixed.clipped
        if progress:
            progress(count)

    spent = modem.counters["detector"] - before
    rate = spent["samples"] / spent["cycles"] if spent["cycles"] else None
    return RunResult(ebn0_db, symbols, users, rate)
