"""A BER run on the tester, whose copies draw their own noise and fades and count errors.

The host makes a buffer of clean samples, and the DMA sends it many times. Sending it once is a
play. A turn is a batch of plays with its own seeds, and is the unit that a checkpoint stores.
"""

from __future__ import annotations

import hashlib
import json
import logging
import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Words
from ...channel import Channel
from ...checkpoint import Checkpoint
from ...fixed.ebn0_error import TOLERANCE_DB
from ...waveform.symbols import air_length
from ..modem import REPLAY_SAMPLES
from .copy_buffer import CopyBuffer
from .copy_checks import CopyError, check_alike, check_copies, short_check
from .copy_counts import CopyCounts, count_turn
from .counts import UserResult, block_symbols, data_symbols
from .replay import PLAYS, check_replayable, has_unseen_sums, warn_of_noise
from .trial import Trial

log = logging.getLogger(__name__)

#: Part of a run's key in a checkpoint. Keys of version 1 name no revision: their turns ran on
#: revision 1 of the tester, with its bias uncorrected.
TURNS_VERSION = 2
#: A checkpoint holds integers, so a turn's Eb/N0 error is stored in these units.
ERROR_UNIT_DB = 1e-6
#: The run grows by this factor from one buffer to the next, and from one check to the next.
GROWTH = 8
#: The most samples that a copy takes from one buffer, between two checks, and in one turn.
BUFFER_SAMPLES, UNCHECKED_SAMPLES, TURN_SAMPLES = 2**37, 2**35, 2**33
#: A turn adds at most 1/TURN_SHARE to the run, which bounds overshoot and the loss if stopped.
TURN_SHARE = 4
#: The fewest symbols in a short run's buffer: enough to estimate the errors' variance.
FEWEST_SYMBOLS = 128
#: Clipping strong fades to an Es/N0 below this may add errors.
LOW_CEILING = 10**3
_REBUILD = (
    "this bitstream's tester is revision 1, whose bias the host cannot correct in fading, so "
    "generate and build it again, or use --noise host"
)


def replayed(channel: Channel) -> list[str]:
    """The names of the channel's random impairments that the tester cannot draw for itself."""
    return ["phase_noise"] * (channel.phase_noise > 0)


class Turn(NamedTuple):
    """A batch of `plays` of the first `symbols` of buffer number `buffer`, which holds `size`.

    `start` is how many symbols each copy has had before it.
    """

    buffer: int
    size: int
    start: int
    symbols: int
    plays: int


@dataclass
class CopiesTrial(Trial):
    """Plays each user's buffer in turns. Each turn has its own seeds, and can be stored."""

    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._copies, self._root = self.modem.core.copies, int(self.rng.integers(2**63, dtype="u8"))
        self._capacity = self.modem.broadcast_capacity(self.link)
        self._counts = [CopyCounts(self.waveform, self._copies) for _ in self.users]
        self._buffers: dict[tuple[int, int], CopyBuffer] = {}
        self._made = self._most_uses = 0
        self._revision = self.modem.revisions["tester"]
        self._keys = self._name(TURNS_VERSION, self._revision), self._name(1)
        self._store = None if self.checkpoint is None else Checkpoint(self.checkpoint, self._keys)
        #: By user, the Eb/N0 error of the stored turns of version 1.
        self._old_errors: dict[int, float] = {}
        #: The stored turns, and how many of them came before the last check that was passed.
        self._stored: list[str] = []
        self._sound = 0
        for user in self.users:
            user.float_bit_errors = None
        if replayed(self.channel):
            log.warning(
                "The tester cannot draw phase noise, so it replays the host's, alike in every "
                "copy. The intervals allow for that, and the processor sets the pace."
            )

    def steps(self, symbols: int, gradual: bool) -> Iterator[int]:
        checked = 0
        for turn in self.schedule(symbols):
            self._turn, done = turn, turn.start + turn.symbols * turn.plays
            unchecked = (done - checked) * self.waveform.symbol_samples
            due = done >= GROWTH * checked or unchecked >= UNCHECKED_SAMPLES
            with self._voiding(self._sound):
                found = [self._fetch(turn, user.user, due) for user in self.users]
            if due:
                checked, self._sound = done, len(self._stored)
            for user, counts in zip(self.users, found, strict=True):
                self._add(turn, user, counts)
            with self._voiding(0):
                for each in self._counts:
                    check_alike(each.by_copy, super()._cluster())
            yield done * self._copies

    def finish(self) -> None:
        with self._voiding(self._sound):
            for user in self.users:
                user.checked_symbols += self._check(self._turn, user.user)

    def schedule(self, symbols: int) -> Iterator[Turn]:
        """The turns of a run. They do not depend on the errors, so they cannot bias the BER."""
        length, total, done = self.waveform.symbol_samples, -(-symbols // self._copies), 0
        fewest, number = -(-PLAYS // self._copies), 0
        while left := total - done:
            size = min(left, self._size(done, symbols))
            plays = min((GROWTH - 1) * done // size, BUFFER_SAMPLES // (size * length))
            plays = fewest if self._has_rare_symbols() else max(fewest, plays)
            # A remainder too short to be worth a buffer goes to the one before.
            share = left if left < (plays + fewest) * size else plays * size
            self._next_buffer(size)
            start = done
            while left := start + share - done:
                count = min(size, left)
                most = min(done // (TURN_SHARE * count), TURN_SAMPLES // (count * length))
                # A power of two, so that the plays divide evenly among transfers.
                plays = 2 ** (max(1, min(left // count, most)).bit_length() - 1)
                uses = -(-(done + count * plays - start) // size) * self._copies
                self._most_uses = max(self._most_uses, uses)
                yield Turn(number, size, done, count, plays)
                done += count * plays
            number += 1

    def _size(self, done: int, symbols: int) -> int:
        """A buffer's data symbols. It needs many only if symbols differ in error probability."""
        waveform = self.waveform
        capacity = min(self._capacity, REPLAY_SAMPLES // waveform.symbol_samples)
        check_replayable(waveform, capacity)
        if self.link.users > 1 or not self.channel.synchronised:
            wanted = max(self.packet, done * self._copies // PLAYS)
        else:
            wanted = min(self.packet, max(FEWEST_SYMBOLS, symbols // PLAYS))
        blocks = max(1, min(wanted, data_symbols(waveform, capacity)) // block_symbols(waveform))
        cycle = self._cycle() // math.gcd(self._cycle(), waveform.block_symbols)
        return (blocks // cycle * cycle or blocks) * block_symbols(waveform)

    def _next_buffer(self, size: int) -> None:
        self._made += size
        self._buffers.clear()
        for user, counts in zip(self.users, self._counts, strict=True):
            user.host_samples += air_length(self.waveform, size) * self.waveform.symbol_samples
            counts.next_buffer()

    def _buffer(self, turn: Turn, user: int) -> CopyBuffer:
        """A turn's buffer, made on first use, so that turns from a checkpoint need none."""
        if (turn.buffer, user) not in self._buffers:
            self._buffers[turn.buffer, user] = self._make(turn, user, self._revision)
        return self._buffers[turn.buffer, user]

    def _make(self, turn: Turn, user: int, revision: int, corrected: bool = True) -> CopyBuffer:
        shape = self.link.users, turn.size
        sent = self._rng(0, turn.buffer).integers(2**self.waveform.symbol_bits, size=shape)
        return CopyBuffer.make(
            self.modem.core, self.link, user, self.detection, self.channel, self.ebn0_db, sent,
            self._rng(1, turn.buffer, user), revision, corrected,
        )  # fmt: skip

    def _fetch(self, turn: Turn, user: int, check: bool) -> Counter[str]:
        """A user's counts for a turn, from the checkpoint or else from the device."""
        name, old_name = ("/".join(map(str, (key, user, *turn))) for key in self._keys)
        if self._store and (counts := self._store.get(name)):
            self.progress(self._share(turn, user, turn.plays))
        elif self._store and (counts := self._store.get(old_name)):
            self.progress(self._share(turn, user, turn.plays))
            self._note_old_turn(turn, user)
            self._stored.append(old_name)
            return counts
        else:
            counts = self._play(turn, user)
            counts["checked"] = self._check(turn, user) if check else 0
            counts["ebn0_error"] = round(self._buffer(turn, user).ebn0_error_db / ERROR_UNIT_DB)
            if self._store:
                self._store.put(name, counts)
        floored = self._revision == 1 and self.channel.fading != "awgn"
        self._note_ebn0_error(counts["ebn0_error"] * ERROR_UNIT_DB, _REBUILD * floored)
        self._stored.append(name)
        return counts

    def _note_old_turn(self, turn: Turn, user: int) -> None:
        """Warn of biased counts from version 1, but keep them: they may have taken hours."""
        if user in self._old_errors:
            return
        error_db = self._make(turn, user, 1, corrected=False).ebn0_error_db
        if abs(error_db) > TOLERANCE_DB >= max(map(abs, self._old_errors.values()), default=0):
            log.warning(
                "%s holds counts for %g dB from cpmss 0.3, whose tester had an Eb/N0 of about "
                "%.3f dB there. This result includes them; use a new checkpoint to count afresh.",
                self.checkpoint, self.ebn0_db, self.ebn0_db + error_db,
            )  # fmt: skip
        self._old_errors[user] = error_db
        self.ebn0_error_db = max(self.ebn0_error_db or 0.0, error_db, key=abs)

    def _play(self, turn: Turn, user: int) -> Counter[str]:
        # Plays that follow one another in one transfer give the same errors as they would apart.
        count = air_length(self.waveform, turn.symbols)
        joins = count % self._cycle() == 0 and count % self.waveform.block_symbols == 0
        repeats = min(turn.plays, 2 ** ((self._capacity // count).bit_length() - 1)) if joins else 1
        rng = self._rng(2, turn.start, user)
        broadcast = self._buffer(turn, user).broadcast(turn.symbols, repeats, rng)

        def outputs() -> Iterator[Words]:
            for words in self.modem.broadcast_words(broadcast, turn.plays // repeats):
                yield words
                self.progress(self._share(turn, user, repeats))

        return count_turn(self.waveform, turn.symbols, self._copies, outputs(), repeats)

    def _check(self, turn: Turn, user: int) -> int:
        """Check every copy against the model, and return the data symbols compared in all."""
        rng = self._rng(3, turn.start, user)
        check = short_check(self._buffer(turn, user).broadcast(turn.size, 1, rng), rng)
        return check_copies(self.modem, check)

    def _add(self, turn: Turn, user: UserResult, found: Counter[str]) -> None:
        waveform, counts, uses = (
            self.waveform,
            self._counts[user.user - 1],
            turn.plays * self._copies,
        )
        counts.add(found, turn.symbols, turn.plays)
        user.samples += uses * air_length(waveform, turn.symbols) * waveform.symbol_samples
        user.bits += uses * turn.symbols * waveform.symbol_bits
        user.bit_errors = int(counts.by_copy.sum())
        user.checked_symbols += found["checked"]
        user.reuse_factor = counts.reuse_factor(user.ber, super()._cluster())
        self.spreads[user.user - 1] = counts.spread(user.ber)

    @contextmanager
    def _voiding(self, sound: int) -> Iterator[None]:
        """If a copy proves faulty, erase the stored turns from number `sound` on."""
        try:
            yield
        except CopyError:
            if self._store:
                for name in self._stored[sound:]:
                    self._store.put(name, Counter())
            raise

    def _share(self, turn: Turn, user: int, plays: int) -> int:
        """One user's part of the progress. The users' parts add up to the symbols sent."""
        return plays * ((turn.symbols * self._copies + user - 1) // len(self.users))

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._root, spawn_key=purpose))

    def _name(self, *versions: int) -> str:
        """The run's checkpoint key: a hash of all that decides the counts.

        It includes the kind of device, so that simulated counts never pass for a board's.
        """
        core = self.modem.core
        about = ["run", *versions, self.modem.device_name, core.fingerprint, core.copies]
        about += [self.link.to_dict(), self.detection, asdict(self.channel)]
        about += [float(self.ebn0_db), self._root]
        return hashlib.sha256(json.dumps(about, sort_keys=True).encode()).hexdigest()[:20]

    def _has_rare_symbols(self) -> bool:
        return bool(replayed(self.channel)) or has_unseen_sums(self.link, self._made)

    def _cluster(self) -> int:
        # An error-prone symbol that no buffer has yet held would fail in every play and copy.
        return super()._cluster() * (self._most_uses if self._has_rare_symbols() else 1)

    def warn_of_limits(self, results: tuple[UserResult, ...]) -> None:
        buffers = [self._buffer(self._turn, user.user) for user in self.users]
        coarsest = min((each.scale.noise for each in buffers), key=lambda scale: scale.deviation)
        warn_of_noise(self.waveform, self.channel, self.ebn0_db, coarsest, results)
        if (ceiling := min(each.ceiling for each in buffers)) < LOW_CEILING:
            log.warning(
                "To fit the detector's input, strong fades are held to an Es/N0 of %.0f dB, which "
                "may add errors; use more input bits.", 10 * math.log10(ceiling),
            )  # fmt: skip
