"""Holding each of the tester's copies to the bit-true model, and to the other copies."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from ...arrays import Ints, Words
from ...errors import DeviceError
from ...fixed import fades
from ...fixed.tester import FLAG_HOLD, MISSED, split_reports
from ...fixed.words import FLAG_PILOT
from ..modem import Broadcast, Modem, model_of

#: A check has about so many samples, within bounds on its symbols.
CHECK_SAMPLES, FEWEST_SYMBOLS, MOST_SYMBOLS = 2**12, 5, 31
#: Sound copies differ by so much less often than once in e to this power.
SURPRISE = 30
ADVICE = "build the bitstream again with this cpmss, and check its timing report"


class CopyError(DeviceError):
    """The tester gave wrong words, so its latest counts cannot be trusted."""


def short_check(broadcast: Broadcast, rng: np.random.Generator) -> Broadcast:
    """The start of a broadcast, changed so that it does what a run does only rarely.

    Half of the symbols are said to have been others, which makes errors to count. Most draw a
    fade, and the first draws one that is 24 dB deep or far more.
    """
    waveform = broadcast.link.waveform
    count = min(max(CHECK_SAMPLES // waveform.symbol_samples, FEWEST_SYMBOLS), MOST_SYMBOLS)
    short = _start(broadcast, count)
    words, seeds = short.references.copy(), short.settings.seeds.copy()
    for field, bits in (("index", waveform.index_bits), ("psk", waveform.psk_bits)):
        words[field][::2] = rng.integers(2**bits, size=words[::2].size)
    words["flags"] &= FLAG_PILOT
    words["flags"][3::4] |= FLAG_HOLD
    seeds[:, -2 - rng.integers(fades.RUN_WORDS) : -1] = 0
    return replace(short, references=words, settings=replace(short.settings, seeds=seeds))


def check_copies(modem: Modem, broadcast: Broadcast, plays: int = 1) -> None:
    """Raise CopyError, and name the copies at fault, unless every word is the model's."""
    copies = modem.core.copies

    def outputs(played: Broadcast, plays: int) -> tuple[Words, Words]:
        devices = modem, model_of(modem)
        found, expected = (np.stack(list(each.broadcast_words(played, plays))) for each in devices)
        return found, expected

    found, expected = outputs(broadcast, plays)
    if np.array_equal(found, expected):
        return
    wrong = np.zeros(copies, bool)
    for got, wanted in zip(found, expected, strict=True):
        for ours, theirs in zip(
            *(split_reports(w, copies)[1:] for w in (got, wanted)), strict=True
        ):
            wrong |= ours != theirs
    # A checksum covers all the words before it, so shorter transfers find the first bad one.
    count = len(broadcast.references)
    first = bisect_left(
        range(count), True, key=lambda n: not np.array_equal(*outputs(_start(broadcast, n + 1), 1))
    )
    where = f"from symbol {first} of {count}" if first < count else "though not when run again"
    what = _name(wrong, copies) if wrong.any() else "the sum of the tester's copies' errors"
    raise CopyError(f"{what} differed from the bit-true model, {where}; {ADVICE}")


def read_play(words: Words, copies: int) -> tuple[Ints, Ints]:
    """The bit errors of each symbol and of each copy, if those agree and no result was missed."""
    tallies, _, errors = split_reports(words, copies)
    if errors.max() >= MISSED:
        raise CopyError(f"{_name(errors >= MISSED, copies)} missed a result; {ADVICE}")
    by_symbol, by_copy = (int(part.sum(dtype=np.int64)) for part in (tallies, errors))
    if by_symbol != by_copy:
        raise CopyError(
            f"the tester counted {by_symbol:,} bit errors by symbol and {by_copy:,} by copy; "
            + ADVICE
        )
    return tallies, errors


def check_alike(errors: Ints, cluster: int) -> None:
    """Refuse a copy with far more or fewer errors than the rest, as a rare timing fault gives.

    The bound is Chernoff's, for errors that come up to `cluster` at a time.
    """
    mean = errors.mean()
    if not mean:
        return
    surprise = (errors * np.log(np.maximum(errors, 1) / mean) - errors + mean) / cluster
    if surprise.max() > SURPRISE:
        typical = np.sort(errors)[(errors.size - 1) // 2]
        odd = np.argmax(abs(errors - typical))
        raise CopyError(
            f"{_name(np.arange(errors.size) == odd, errors.size)} made {errors[odd]:,} bit errors "
            f"where the median is {typical:,}, which chance cannot explain; {ADVICE}"
        )


def _start(broadcast: Broadcast, count: int) -> Broadcast:
    samples = broadcast.samples[: count * broadcast.link.waveform.symbol_samples]
    return replace(broadcast, samples=samples, references=broadcast.references[:count], repeats=1)


def _name(wrong: Ints, copies: int) -> str:
    """Copies count from 1, as their instances in the Verilog do."""
    first, *others = (np.flatnonzero(wrong) + 1).tolist()
    listed = ", ".join(map(str, others[:4])) + ", …" * (len(others) > 4)
    return f"copy {first} of the tester's {copies}" + f" (and {listed})" * bool(others)
