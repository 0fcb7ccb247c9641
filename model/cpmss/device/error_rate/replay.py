"""Noise in the fabric: the processor makes a clean buffer once, and the DMA plays it many times.

Sending the buffer once, with fresh noise from the noise core, is a play.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ...arrays import IQ, Ints, Words
from ...channel.symbolwise import Channel, distort_pieces
from ...errors import InputError
from ...fixed import xoshiro
from ...fixed.ebn0_error import noise_error_db
from ...fixed.formats import tables
from ...fixed.noise import NoiseSettings, draw_states
from ...fixed.noise_scale import ROUNDING_VARIANCE, NoiseScale
from ...fixed.noise_tail import TOLERANCE, trusted_ber
from ...fixed.quantiser import gain_words
from ...fixed.words import FLAG_PILOT, RESULT
from ...waveform import Link, Waveform
from ...waveform.symbols import air_length, bit_errors, is_pilot, split, with_pilots
from ...waveform.transmitter import Transmitter
from ..mismatch import Call
from ..modem import REPLAY_SAMPLES, Replay, is_modelled, model_replay
from .counts import Spread, UserResult, block_bits, block_symbols, data_symbols
from .trial import Trial

log = logging.getLogger(__name__)

MAX_SYMBOLS = 10**15
#: The plays of each buffer, enough for the host to make under 1% of the samples; and the most
#: plays, which apply where all symbols have the same error probability.
PLAYS, MOST_PLAYS = 200, 2**14
#: The most plays for one user in a row, and so between two tests of the stopping rule.
TURN_PLAYS = 1024
#: One transfer in this many is checked. So is the second, to see that the PRNG runs on.
CHECK_EVERY = 4096
#: A buffer's quantisation noise is the same in every play. Above this fraction of the noise's
#: power, it makes some symbols more error-prone than others.
FROZEN_SHARE = 0.02
#: Where the index, the PSK label and the flags lie in the first 32 bits of a result.
_LABEL_LSB, _FLAGS_LSB = accumulate(field.width for field in RESULT.fields[:2])


def is_checked(transfer: int) -> bool:
    """Whether a user's transfer of this number, from 0, is compared with the model."""
    return transfer % CHECK_EVERY == 0 or transfer == 1


def check_replayable(waveform: Waveform, capacity: int | None = None) -> None:
    """Refuse a pilot block that a transfer of `capacity` symbols, or the longest, cannot hold."""
    capacity = capacity or REPLAY_SAMPLES // waveform.symbol_samples
    if waveform.block_symbols > capacity:
        raise InputError(
            f"noise in the fabric replays transfers of up to {capacity:,} symbols, too few for a "
            f"pilot and its {waveform.pilot_interval:,}; shorten the interval, or use --noise host"
        )


def has_unseen_sums(link: Link, made: int) -> bool:
    """Whether `made` symbols may still miss over 1% of the combinations of NOMA users' symbols."""
    return link.users > 1 and made < 5 * 2 ** (link.waveform.symbol_bits * link.users)


def warn_of_noise(
    waveform: Waveform,
    channel: Channel,
    ebn0_db: float,
    scale: NoiseScale,
    results: tuple[UserResult, ...],
) -> None:
    """Warn if a BER lies beyond the accuracy of the Gaussian tail of the fabric's noise."""
    floor = trusted_ber(waveform, scale.levels)
    # In fading, errors come from deep fades and ordinary noise, not from the noise's tail.
    matters = channel.fading == "awgn" and floor * MAX_SYMBOLS > 1
    if matters and any(user.ber < floor for user in results):
        log.warning(
            "At %g dB the BER may lie below %.0e, past which the fabric's noise at SF %d is "
            "not Gaussian to within %.0f%%; use a higher SF, more input bits, or --noise host.",
            ebn0_db, floor, waveform.sf, 100 * TOLERANCE,
        )  # fmt: skip


@dataclass(eq=False)
class _Buffer:
    """One user's clean packet.

    Attributes:
        right: For each symbol on the air, the first 32 bits of a result that has no error.
        errors, bits: For each block, the totals of all its plays so far.
    """

    samples: IQ
    gains: IQ | None
    scale: NoiseScale
    right: Ints
    errors: Ints
    bits: Ints


class ReplayTrial(Trial):
    """Makes a buffer for each user, plays each in turn with fresh noise, and makes the next."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fresh = [Spread() for _ in self.users]
        self._transfers = [0] * len(self.users)
        self._made = self._most_plays = 0
        self._coarsest: NoiseScale | None = None
        for user in self.users:
            user.float_bit_errors = None

    def steps(self, symbols: int, gradual: bool) -> Iterator[int]:
        done = 0
        for size, share in self._schedule(symbols):
            sent = self.rng.integers(2**self.waveform.symbol_bits, size=(self.link.users, size))
            buffers = [self._make(sent, user) for user in self.users]
            self._made += size
            start = done
            while left := start + share - done:
                count = min(size, left)
                plays = min(left // count, TURN_PLAYS)
                if gradual:  # a turn adds at most an eighth, to bound the overshoot
                    plays = min(plays, max(1, done // (8 * count)))
                for user, buffer in zip(self.users, buffers, strict=True):
                    self._play(user, buffer, count, plays)
                done += plays * count
                self._most_plays = max(self._most_plays, -(-(done - start) // size))
                yield done

    def _schedule(self, symbols: int) -> Iterator[tuple[int, int]]:
        """For each buffer, its data symbols and how many of the run's symbols its plays provide.

        This does not depend on the errors, so it cannot bias the BER.
        """
        waveform = self.waveform
        capacity = self.modem.replay_capacity(self.link)
        check_replayable(waveform, capacity)
        block, done = block_symbols(waveform), 0
        largest = data_symbols(waveform, capacity)
        least = min(largest, self.packet)
        while left := symbols - done:
            size = min(left, largest, max(least, done // PLAYS // block * block))
            plays = PLAYS if self._has_rare_symbols() else min(max(PLAYS, done // size), MOST_PLAYS)
            # A remainder too short to be worth a buffer goes to the one before.
            share = left if left < (plays + PLAYS) * size else plays * size
            if share == left:
                size = min(size, max(least, left // PLAYS // block * block))
            yield size, share
            done += share

    def _has_rare_symbols(self) -> bool:
        """Whether rare symbols, which the buffers so far may lack, could dominate the errors."""
        channel, unseen = self.channel, has_unseen_sums(self.link, self._made)
        coarse = self._frozen_share() > FROZEN_SHARE
        return coarse or channel.fading != "awgn" or channel.phase_noise > 0 or unseen

    def _frozen_share(self) -> float:
        """The largest fraction of the noise so far that is quantisation, alike in every play."""
        return ROUNDING_VARIANCE / self._coarsest.deviation**2 if self._coarsest else 0

    def _make(self, sent: Ints, user: UserResult) -> _Buffer:
        link, waveform, channel, core = self.link, self.waveform, self.channel, self.modem.core
        count = air_length(waveform, sent.shape[1])
        gains = channel.fade(waveform, count, self.rng, user.user)
        pieces, at = [], 0
        for rows, own in distort_pieces(
            channel, waveform, Transmitter(link).pieces(sent), self.rng
        ):
            fades = gains[at : (at := at + len(rows))]
            pieces.append(np.multiply(rows, fades[:, None], dtype=np.complex64).ravel())
            fades *= own
        peak = max(float(np.abs(piece.view(np.float32)).max()) for piece in pieces)
        deviation = math.sqrt(waveform.symbol_samples / channel.esn0(waveform, self.ebn0_db) / 2)
        scale = NoiseScale.fit(peak, deviation, core.format.input_peak)
        if self._coarsest is None or scale.deviation < self._coarsest.deviation:
            self._coarsest = scale
        samples = np.concatenate([scale.quantise(piece, self.rng) for piece in pieces])
        user.host_samples += len(samples)
        self._note_ebn0_error(noise_error_db(scale, samples, pieces))

        words = None
        if link.needs_gain(user.user, self.detection) and not waveform.pilot_interval:
            unit = scale.steps * tables(waveform, core.format).unit
            words = gain_words(gains, unit, phase_only=user.user == 1)
        index, label = split(waveform, with_pilots(waveform, sent[user.user - 1]))
        flags = is_pilot(waveform, np.arange(count)) * FLAG_PILOT
        right = (index | label << _LABEL_LSB | flags << _FLAGS_LSB).astype(np.uint32)
        errors, bits = np.zeros((2, -(-count // waveform.block_symbols)), np.int64)
        return _Buffer(samples, words, scale, right, errors, bits)

    def _play(self, user: UserResult, buffer: _Buffer, count: int, plays: int) -> None:
        """Play the first `count` data symbols of a buffer so many times."""
        waveform, core, at = self.waveform, self.modem.core, user.user - 1
        air, scale = air_length(waveform, count), buffer.scale
        replay = Replay(
            buffer.samples[: air * waveform.symbol_samples],
            None if buffer.gains is None else buffer.gains[:air],
            NoiseSettings(scale.levels, draw_states(core.lanes, self.rng)),
            self.link, user.user, self.detection,
        )  # fmt: skip
        right, bits = buffer.right[:air], block_bits(waveform, count)
        errors, squares = np.zeros_like(bits), 0
        # Every user takes its part of a play's progress, so that the parts add up.
        part = (count + at) // len(self.users)
        modelled, first_wrong = is_modelled(self.modem, "noise", "detector"), None
        for play, words in enumerate(self.modem.replay_words(replay, plays)):
            checked = modelled and is_checked(self._transfers[at] + play)
            if checked:
                user.mismatches += int(np.count_nonzero(words != model_replay(core, replay, play)))
                user.checked_symbols += count
            found = words.view(np.uint32)[:: RESULT.width // 32]
            wrong = (found != right).nonzero()[0]
            if wrong.size:
                flipped = found[wrong] ^ right[wrong]
                if not checked:
                    user.mismatches += int(np.count_nonzero(flipped >> _FLAGS_LSB))
                squares += self._count(wrong, flipped, errors)
            if user.mismatches and not first_wrong:
                first_wrong = play, words.copy()
            self.progress(part)

        if first_wrong and not self.first_mismatch:
            self._investigate_play(user, replay, *first_wrong)
        self._transfers[at] += plays
        user.samples += plays * len(replay.samples)
        user.bits += plays * count * waveform.symbol_bits
        user.bit_errors += int(errors.sum())
        self._update_spreads(user, buffer, errors, bits, squares, plays)

    def _investigate_play(self, user: UserResult, replay: Replay, play: int, found: Words) -> None:
        core, length = self.modem.core, self.waveform.symbol_samples

        def call(start: int, stop: int) -> Call:
            beats = play * -(-len(replay.samples) // core.lanes) + start * length // core.lanes
            part = replace(
                replay,
                samples=replay.samples[start * length : stop * length],
                gains=None if replay.gains is None else replay.gains[start:stop],
                noise=replace(replay.noise, states=xoshiro.skip(replay.noise.states, beats)),
            )
            return lambda device: device.replay_words(part, 1)

        earlier = user.samples // length + play * len(found)
        self._investigate(
            "noise", user.user, earlier, found, model_replay(core, replay, play), call
        )

    def _count(self, wrong: Ints, flipped: Ints, errors: Ints) -> int:
        """Add a play's bit errors to those of each block, and give the sum of their squares."""
        waveform = self.waveform
        label = flipped >> _LABEL_LSB & 0xFF
        counts = bit_errors(flipped << waveform.psk_bits, label)
        if waveform.pilot_interval:
            counts[is_pilot(waveform, wrong)] = 0
            wrong, starts = np.unique(wrong // waveform.block_symbols, return_index=True)
            counts = np.add.reduceat(counts, starts)
        errors[wrong] += counts
        return int(counts @ counts)

    def _update_spreads(
        self, user: UserResult, buffer: _Buffer, errors: Ints, bits: Ints, squares: int, plays: int
    ) -> None:
        spread, fresh = self.spreads[user.user - 1], self._fresh[user.user - 1]
        if buffer.bits[0]:
            spread.add(buffer.errors, buffer.bits, -1)
        buffer.errors[: errors.size] += errors
        buffer.bits[: errors.size] += plays * bits
        spread.add(buffer.errors, buffer.bits)
        fresh.add_plays(squares, errors, bits, plays)
        user.reuse_factor = max(1.0, spread.variance(user.ber) / (fresh.variance(user.ber) or 1))

    def _cluster(self) -> int:
        # An error-prone symbol that no buffer has yet held would fail in every play.
        return super()._cluster() * (self._most_plays if self._has_rare_symbols() else 1)

    def warn_of_limits(self, results: tuple[UserResult, ...]) -> None:
        assert self._coarsest is not None
        warn_of_noise(self.waveform, self.channel, self.ebn0_db, self._coarsest, results)
