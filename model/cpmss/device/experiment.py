"""The main job: bits, modulate, superpose, amplifier, channel, quantise, device, compare."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import IQ, Complexes, Ints, Words
from ..channel import Channel
from ..channel.symbolwise import apply_pieces
from ..errors import check_int
from ..fixed.detector import BitTrueDetector
from ..fixed.quantiser import quantise_pieces
from ..receiver.detector import correlate, detect_correlations
from ..receiver.floor import warn_of_floor
from ..spool import Spool, keep_freed_memory
from ..waveform import Link, Waveform
from ..waveform.symbols import air_length, bit_errors
from ..waveform.transmitter import Transmitter
from .modem import Modem, read_results, rule_argument, span_symbols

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
    detection: str | None = None,
    seed: int = 0,
    progress: Callable[[int], object] | None = None,
) -> RunResult:
    """Send `symbols` random symbols to each user, and check every word that `modem` returns.

    The receivers are told the true gains unless the link has pilots. `link` and `detection` are
    the build's unless given. `progress` is called with the number of symbols just finished.
    """
    link = Link.of(link or modem.core.link)
    modem.core.check_runs(link, detection := detection or modem.core.detection)
    waveform = link.waveform
    symbols = check_int("symbols", symbols, 1, MAX_SYMBOLS)
    rng = np.random.default_rng(check_int("seed", seed, 0, 2**63 - 1))
    users = tuple(UserResult(user) for user in range(1, link.users + 1))
    warn_of_floor(link, detection)
    before = modem.counters["detector"].copy()

    keep_freed_memory()
    packet = int(span_symbols(waveform) * waveform.data_share)
    for start in range(0, symbols, packet):
        count = min(packet, symbols - start)
        sent = rng.integers(2**waveform.symbol_bits, size=(link.users, count))
        downlink, air = Spool(Transmitter(link).pieces(sent)), air_length(waveform, count)
        for result, own in zip(users, sent, strict=True):
            heard = apply_pieces(channel, waveform, downlink, air, ebn0_db, rng, result.user)
            _receive(modem, link, detection, heard, own, result)
        if progress:
            progress(count)

    spent = modem.counters["detector"] - before
    rate = spent["samples"] / spent["cycles"] if spent["cycles"] else None
    return RunResult(ebn0_db, symbols, users, rate)


def _receive(
    modem: Modem,
    link: Link,
    detection: str,
    heard: Iterator[tuple[Complexes, Complexes]],
    sent: Ints,
    result: UserResult,
) -> None:
    """Add a packet to a user's counts, given its pieces of samples with their true gains."""
    waveform, format, user = link.waveform, modem.core.format, result.user
    model, correlations = BitTrueDetector(link, format, user, detection), []
    expected: list[Words] = []
    true_gains: list[Complexes] = []

    def correlated() -> Iterator[Complexes]:
        for samples, gains in heard:
            correlations.append(correlate(waveform, samples, sum(map(len, true_gains))))
            true_gains.append(gains)
            yield samples

    def modelled() -> Iterator[tuple[IQ, IQ | None]]:
        for fixed in quantise_pieces(waveform, format, received, gains, phase_only=user == 1):
            expected.append(model.receive(fixed.samples, fixed.gains))
            result.clipped += fixed.clipped
            yield fixed.samples, fixed.gains

    received = Spool(correlated())
    known = link.needs_gain(user, detection) and not waveform.pilot_interval
    gains = np.concatenate(true_gains) if known else None
    rule = rule_argument(modem, detection)
    words = np.concatenate(list(modem.detect_words(modelled(), link, user, **rule)))
    wanted = np.concatenate(expected)
    result.mismatches += int(np.count_nonzero(words != wanted))
    # Pilots are placed by the model's flags, so a wrong flag is a mismatch, not a crash.
    words["flags"] = wanted["flags"]
    result.bits += sent.size * waveform.symbol_bits
    result.bit_errors += int(bit_errors(sent, read_results(waveform, words, 1).symbols).sum())
    ideal = detect_correlations(link, np.concatenate(correlations), gains, user, detection).symbols
    result.float_bit_errors += int(bit_errors(sent, ideal).sum())
