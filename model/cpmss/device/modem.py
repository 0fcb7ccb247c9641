"""`Modem`, the interface of every device: bit-true model, virtual board or real board."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import IQ, Complexes, Ints, Words
from ..errors import DeviceError, InputError, check_int
from ..fixed.formats import from_iq
from ..fixed.noise import NoiseSettings
from ..fixed.quantiser import quantise_pieces
from ..fixed.receiver.spec import ReceiverSettings, ReceiverSpec
from ..fixed.receiver.words import PACKET_WORD
from ..fixed.search_spec import SearcherSpec, SearchSettings
from ..fixed.tester import CopySettings
from ..fixed.transmitter import TransmitterSettings, TransmitterSpec
from ..fixed.words import FLAG_PILOT
from ..receiver.detector import Detection, check_gains
from ..spool import PIECE_SAMPLES, Cutter, Spool
from ..waveform import Link, Waveform
from ..waveform.symbols import check_symbols, join
from .core import Core
from .cores import descriptor, descriptors
from .trace import Step

log = logging.getLogger(__name__)

#: About how many samples are handled at once. `detect` picks a scale for each such span.
SPAN_SAMPLES = PIECE_SAMPLES
#: The most samples in a buffer that is replayed: a millisecond even at 8 lanes and 250 MHz.
REPLAY_SAMPLES = 4 * SPAN_SAMPLES
#: The most bytes in one of the tester's transfers: 42 ms of a PYNQ-Z2's memory port.
BROADCAST_BYTES = 2**25


def span_symbols(waveform: Waveform) -> int:
    """The symbols in a span, pilots included: whole blocks, so each stays with its pilot."""
    block = waveform.block_symbols
    return max(1, SPAN_SAMPLES // (block * waveform.symbol_samples)) * block


@dataclass(frozen=True, eq=False)
class Replay:
    """A clean packet of whole symbols, and how to add noise to it and detect it."""

    samples: IQ
    gains: IQ | None
    noise: NoiseSettings
    link: Link
    user: int = 1
    detection: str = "sequential"


@dataclass(frozen=True, eq=False)
class Broadcast:
    """A clean packet of whole symbols for the tester's copies, and what they are loaded with.

    Attributes:
        samples: Of the stream's own width.
        references: A word for each symbol.
        repeats: How many times one transfer holds the packet.
    """

    samples: IQ
    references: Words
    settings: CopySettings
    link: Link
    user: int = 1
    detection: str = "sequential"
    repeats: int = 1


class Modem(ABC):
    """The cores of one build, on any device: the bit-true model, the virtual board or a board.

    Every build has a detector and a modulator, and a noise core for `replay_words`. It may also
    have a tester (`broadcast_words`), a searcher (`search_words`), a receiver (`receive_words`,
    `listen_words`) and a transmitter (`transmit_words`, `send_words`). A call is refused if the
    device lacks its core. `cpmss.run` and `cpmss.packet` are built on those calls.

    `detect` and `modulate` take arrays, and the `_blocks` forms take a packet of any length in
    pieces. Both rest on the `_words` forms, which carry what the cores' streams carry. A `link` may
    differ from the build's in whatever registers set; None means the build's. The same goes for
    `detection`: a core built with "ml" uses that rule unless it is given "sequential".

    Attributes:
        core: The build parameters.
        device_name: "model", "virtual" or "board". Only the last is hardware.
        counters: By core, the totals of its counter registers over all calls, and "samples". The
            noise core has none. The model has no clock, and counts only the searcher's "dropped"
            and the receiver's events.
    """

    core: Core
    device_name = "model"
    counters: dict[str, Counter[str]]

    @cached_property
    def revisions(self) -> dict[str, int]:
        """The revision of each core's algorithm. A bitstream's may be older than today's."""
        return {kind: each.revision for kind, each in descriptors(self.core).items()}

    @abstractmethod
    def detect_words(
        self,
        blocks: Iterable[tuple[IQ, IQ | None]],
        link: Link,
        user: int = 1,
        *,
        detection: str | None = None,
    ) -> Iterator[Words]:
        """Yield, for each block of samples and gain words, one array of result words.

        The blocks are one packet, and all but the last hold whole symbols. Either every block
        has a gain for each of its symbols, or all have None; CIM and NOMA then need pilots.
        """

    @abstractmethod
    def modulate_words(self, blocks: Iterable[Ints], waveform: Waveform) -> Iterator[IQ]:
        """Yield, for each block of one packet's symbols, one array of samples with its pilots."""

    def replay_capacity(self, link: Link) -> int:
        """The most symbols, pilots included, that `replay_words` takes.

        A device that has no noise core refuses here.
        """
        raise DeviceError(f"{type(self).__name__} has no noise core; use --noise host")

    def replay_words(self, replay: Replay, plays: int) -> Iterator[Words]:
        """Send a packet `plays` times through the noise core, and yield each time's results."""
        raise DeviceError(f"{type(self).__name__} has no noise core; use --noise host")

    def _check_replay(self, replay: Replay) -> None:
        link, core = self._resolve(replay.link), self.core
        user = check_int("user", replay.user, 1, link.users)
        blocks = [(replay.samples, replay.gains)]
        next(checked_blocks(blocks, link, user, self._rule(replay.detection)))
        symbols, part = divmod(len(replay.samples), link.waveform.symbol_samples)
        most = self.replay_capacity(link)
        if part or not 0 < symbols <= most:
            raise InputError(f"a replay holds whole symbols, and from 1 to {most:,} of them")
        replay.noise.check(core.lanes, core.format)

    def broadcast_capacity(self, link: Link) -> int:
        """The most symbols, pilots included, in one of the tester's transfers."""
        raise DeviceError(f"{type(self).__name__} has no tester; use --noise host")

    def broadcast_words(self, broadcast: Broadcast, transfers: int) -> Iterator[Words]:
        """Load the tester, and yield its output for each of so many transfers of one packet."""
        raise DeviceError(f"{type(self).__name__} has no tester; use --noise host")

    def _check_broadcast(self, broadcast: Broadcast) -> None:
        link, core, count = self._resolve(broadcast.link), self.core, len(broadcast.references)
        check_int("user", broadcast.user, 1, link.users)
        self._rule(broadcast.detection)
        check_int(
            "a transfer's symbols", count * broadcast.repeats, 1, self.broadcast_capacity(link)
        )
        samples, shape = broadcast.samples, (count * link.waveform.symbol_samples, 2)
        if samples.shape != shape or samples.dtype != f"i{core.sample_bits // 8}":
            raise InputError(f"give int{core.sample_bits} samples of shape {shape}, I then Q")
        broadcast.settings.check(core.copies, core.lanes, core.format)

    def searcher_spec(self) -> SearcherSpec:
        """The searcher's build parameters. A device that has no searcher refuses here."""
        if self.core.searcher is None:
            raise InputError(
                "this build has no searcher; generate one with --searcher, or search in floating "
                "point by naming no device"
            )
        return self.core.searcher

    def search_words(
        self, blocks: Iterable[IQ], settings: SearchSettings | None = None
    ) -> Iterator[Words]:
        """Yield, for each block of one stream, the candidate words of its symbol periods.

        A block's last period is zero-padded. The next block may be read before this one's words are
        yielded.
        """
        raise DeviceError(f"{type(self).__name__} has no searcher; search in floating point")

    def receiver_spec(self) -> ReceiverSpec:
        """The receiver's build parameters. A device that has no receiver refuses here."""
        if self.core.receiver is None:
            raise InputError(
                "this build has no receiver; generate one with --decode fabric, or decode on the "
                "host"
            )
        return self.core.receiver

    def receive_words(self, blocks: Iterable[IQ], settings: ReceiverSettings) -> Iterator[Words]:
        """Yield, for each block of one stream, the packets that it ends and then a closing word.

        An empty block gets no words. The next block may be read before this one's words are
        yielded.
        """
        raise DeviceError(f"{type(self).__name__} has no receiver; decode on the host")

    def listen_words(self, settings: ReceiverSettings) -> Iterator[Words]:
        """Yield the receiver's output transfers for its radio port's samples, without end."""
        raise InputError(f"{type(self).__name__} has no radio; give it the samples instead")

    def transmitter_spec(self) -> TransmitterSpec:
        """The transmitter's build parameters. A device that has no transmitter refuses here."""
        if self.core.transmitter is None:
            raise InputError(
                "this build has no transmitter; generate one with --encode fabric, or encode on "
                "the host"
            )
        return self.core.transmitter

    def transmit_words(
        self, packets: Iterable[Words], settings: TransmitterSettings
    ) -> Iterator[IQ]:
        """Yield the samples of each packet in turn, in pieces of a bounded size."""
        raise DeviceError(f"{type(self).__name__} has no transmitter; encode on the host")

    def send_words(self, packets: Iterable[Words], settings: TransmitterSettings) -> None:
        """Send the packets to the transmitter's DAC, and return when the last has left."""
        raise InputError(f"{type(self).__name__} has no radio; take the samples instead")

    def detect(
        self,
        samples: ArrayLike,
        gains: ArrayLike | None = None,
        user: int = 1,
        link: Link | Waveform | None = None,
        *,
        detection: str | None = None,
    ) -> Detection:
        """Detect one packet of complex samples, at any amplitude, as `cpmss.detect` does."""
        array, link = np.asarray(samples), self._resolve(link)
        if gains is not None:
            gains = check_gains(gains, array.size // link.waveform.symbol_samples)
        return Detection.concatenate(
            self.detect_blocks([array], gains, user, link, detection=detection)
        )

    def detect_blocks(
        self,
        blocks: Iterable[ArrayLike],
        gains: ArrayLike | None = None,
        user: int = 1,
        link: Link | Waveform | None = None,
        *,
        detection: str | None = None,
    ) -> Iterator[Detection]:
        """`detect` in bounded memory. How the packet is cut into blocks changes no result."""
        link, detection = self._resolve(link), self._rule(detection)
        link.check_receiver(user, gains is not None, detection)
        waveform = link.waveform
        known = (
            np.asarray(gains) if gains is not None and link.needs_gain(user, detection) else None
        )
        pending: deque[tuple[float, int]] = deque()
        leftover = 0

        def quantised() -> Iterator[tuple[IQ, IQ | None]]:
            nonlocal leftover
            start = 0
            for span in _spans(blocks, waveform):
                count, leftover = divmod(sum(span.sizes), waveform.symbol_samples)
                if count:
                    g = None if known is None else _span_gains(known, start, count)
                    for fixed in quantise_pieces(waveform, self.core.format, span, g, user == 1):
                        pending.append((fixed.unit, fixed.clipped))
                        yield fixed.samples, fixed.gains
                    start += count

        for words in self.detect_words(quantised(), link, user, **rule_argument(self, detection)):
            yield read_results(waveform, words, *pending.popleft())
        if leftover:
            yield Detection(np.zeros(0, np.int64), np.zeros(0, complex), np.zeros(0), 0, leftover)

    def modulate(self, symbols: ArrayLike, waveform: Waveform | None = None) -> Complexes:
        """One user's packet, pilots included, as complex64 of amplitude 1."""
        pieces = self.modulate_blocks([symbols], waveform)
        return np.concatenate([np.zeros(0, np.complex64), *pieces])

    def modulate_blocks(
        self, blocks: Iterable[ArrayLike], waveform: Waveform | None = None
    ) -> Iterator[Complexes]:
        """`modulate` in bounded memory. How the packet is cut into blocks changes no sample."""
        chosen = self._resolve(waveform).waveform
        step = max(1, SPAN_SAMPLES // chosen.symbol_samples)
        checked = (check_symbols(chosen, block) for block in blocks)
        pieces = (block[at : at + step] for block in checked for at in range(0, block.size, step))
        for iq in self.modulate_words(pieces, chosen):
            yield (from_iq(iq) / self.core.format.output_peak).astype(np.complex64)

    @contextmanager
    def _tracing(self) -> Iterator[list[Step]]:
        """Record the driver's writes and transfers in a list; it stays empty with no driver."""
        yield []

    def _resolve(self, link: Link | Waveform | None) -> Link:
        chosen = self.core.link if link is None else Link.of(link)
        self.core.check_runs(chosen)
        return chosen

    def _rule(self, detection: str | None) -> str:
        self.core.check_runs(self.core.link, detection := detection or self.core.detection)
        return detection


def rule_argument(modem: Modem, detection: str) -> dict[str, str]:
    """The `detection` keyword, only where it is not the build's: a subclass may lack it."""
    return {} if detection == modem.core.detection else {"detection": detection}


def check_iq(words: IQ, name: str = "samples", instead: str = "detect") -> IQ:
    if getattr(words, "dtype", None) != np.int16 or words.shape[1:] != (2,):
        raise InputError(
            f"{name} must be an int16 array of shape (n, 2), I then Q; "
            f"`{instead}` takes complex ones"
        )
    return words


def receiver_blocks(blocks: Iterable[IQ], settings: ReceiverSettings) -> Iterator[IQ]:
    """The blocks for `Modem.receive_words`, each checked as it is read."""
    if settings.transfer_symbols:
        raise InputError("from memory each block gets one answer; set transfer_symbols to 0")
    return (check_iq(block, instead="receive") for block in blocks)


def checked_blocks(
    blocks: Iterable[tuple[IQ, IQ | None]], link: Link, user: int, detection: str
) -> Iterator[tuple[IQ, IQ | None]]:
    """The blocks for `Modem.detect_words`, each checked against that method's rules."""
    length, with_gains, ended = link.waveform.symbol_samples, None, False
    for samples, gains in blocks:
        if with_gains is None:
            with_gains = gains is not None
            if link.needs_gain(user, detection) and not (
                with_gains or link.waveform.pilot_interval
            ):
                log.warning("with no gains and no pilots, CIM, NOMA and ml give wrong results")
        check_iq(samples)
        if gains is not None:
            check_iq(gains, "gains")
        if ended and len(samples):
            raise InputError(f"only the last block may end inside a symbol of {length} samples")
        ended |= len(samples) % length > 0
        count = -(-len(samples) // length)
        if (gains is not None) != with_gains or (gains is not None and len(gains) != count):
            raise InputError("give a gain word for each symbol of every block, or none at all")
        yield samples, gains


class ModelModem(Modem):
    """The bit-true model as a device. It needs no simulator."""

    def __init__(self, core: Core) -> None:
        self.core = core
        self.counters = {
            kind: Counter() for kind, each in descriptors(core).items() if not each.feeds
        }

    def detect_words(
        self,
        blocks: Iterable[tuple[IQ, IQ | None]],
        link: Link,
        user: int = 1,
        *,
        detection: str | None = None,
    ) -> Iterator[Words]:
        link, detection = self._resolve(link), self._rule(detection)
        user = check_int("user", user, 1, link.users)
        detector = descriptor(self.core, "detector").model(link, self.core.format, user, detection)
        for samples, gains in checked_blocks(blocks, link, user, detection):
            yield detector.receive(samples, gains)

    def modulate_words(self, blocks: Iterable[Ints], waveform: Waveform) -> Iterator[IQ]:
        waveform = self._resolve(waveform).waveform
        modulator = descriptor(self.core, "modulator").model(waveform, self.core.format)
        return (modulator.send(check_symbols(waveform, block)) for block in blocks)

    def replay_capacity(self, link: Link) -> int:
        return REPLAY_SAMPLES // link.waveform.symbol_samples

    def replay_words(self, replay: Replay, plays: int) -> Iterator[Words]:
        self._check_replay(replay)
        return (model_replay(self.core, replay, play) for play in range(plays))

    def broadcast_capacity(self, link: Link) -> int:
        return BROADCAST_BYTES // descriptor(self.core, "tester").streams[0].symbol_bytes(
            link.waveform
        )

    def broadcast_words(self, broadcast: Broadcast, transfers: int) -> Iterator[Words]:
        self._check_broadcast(broadcast)
        core, packet = self.core, (broadcast.samples, broadcast.references, broadcast.repeats)
        tester = descriptor(core, "tester").model(
            broadcast.settings, broadcast.link, core.format, core.sample_bits, broadcast.user,
            broadcast.detection, self.revisions["tester"],
        )  # fmt: skip
        return (tester.run(*packet) for _ in range(transfers))

    def search_words(
        self, blocks: Iterable[IQ], settings: SearchSettings | None = None
    ) -> Iterator[Words]:
        spec = self.searcher_spec()
        searcher = descriptor(self.core, "searcher").model(spec, settings)

        def search(block: IQ) -> Words:
            before = searcher.dropped
            words: Words = searcher.search(check_iq(block, instead="receive"))
            self.counters["searcher"]["dropped"] += searcher.dropped - before
            return words

        return map(search, blocks)

    def receive_words(self, blocks: Iterable[IQ], settings: ReceiverSettings) -> Iterator[Words]:
        spec, totals = self.receiver_spec(), self.counters["receiver"]
        receiver = descriptor(self.core, "receiver").model(spec, settings)
        for block in receiver_blocks(blocks, settings):
            before = Counter(receiver.counts)
            words = receiver.receive(block) if len(block) else np.zeros(0, PACKET_WORD.dtype)
            totals.update(Counter(receiver.counts) - before)
            yield words

    def transmit_words(
        self, packets: Iterable[Words], settings: TransmitterSettings
    ) -> Iterator[IQ]:
        spec = self.transmitter_spec()
        transmitter = descriptor(self.core, "transmitter").model(spec, settings)
        for words in packets:
            transmitter.length(words)
            yield from transmitter.blocks(words)


def model_of(modem: Modem) -> ModelModem:
    """The model that a device's words are compared with, where `is_modelled` allows that."""
    model = ModelModem(modem.core)
    model.revisions |= modem.revisions
    return model


def is_modelled(modem: Modem, *kinds: str) -> bool:
    """Whether the model gives the words of these cores in the revisions that the device has."""
    described = (descriptor(modem.core, kind) for kind in kinds)
    return all(modem.revisions[d.name] in (d.revision, *d.older_modelled) for d in described)


def model_replay(core: Core, replay: Replay, play: int) -> Words:
    """The bit-true results of play number `play`, from 0. The PRNG jumps ahead to it."""
    noise = descriptor(core, "noise").model(replay.noise, core.sample_bits)
    detector = descriptor(core, "detector").model(
        replay.link, core.format, replay.user, replay.detection
    )
    noise.skip(len(replay.samples), play)
    length, words = replay.link.waveform.symbol_samples, []
    step = max(1, SPAN_SAMPLES // length // core.lanes) * core.lanes  # so, whole beats
    for at in range(0, len(replay.samples) // length, step):
        gains = None if replay.gains is None else replay.gains[at : at + step]
        noisy = noise.add(replay.samples[at * length : (at + step) * length])
        words.append(detector.receive(noisy, gains))
    return np.concatenate(words)


def read_results(waveform: Waveform, words: Words, unit: float, clipped: int = 0) -> Detection:
    """The data symbols among result words. `unit` is the correlation of amplitude 1."""
    data = words[words["flags"] & FLAG_PILOT == 0]
    return Detection(
        symbols=join(waveform, data["index"], data["psk"]),
        correlation=(data["i"].astype(float) + 1j * data["q"]) / unit,
        runner_up=np.sqrt(data["runner_up"].astype(float)) / unit,
        clipped=clipped,
    )


def _spans(blocks: Iterable[ArrayLike], waveform: Waveform) -> Iterator[Spool]:
    """Regroup the blocks into spans. A span that is one long pilot block has several pieces."""
    length, count = waveform.symbol_samples, span_symbols(waveform)
    step = SPAN_SAMPLES // length
    sizes = [min(step, count - at) * length for at in range(0, count, step)]
    pieces = Cutter(sizes).cut(blocks)
    while (span := Spool(islice(pieces, len(sizes)))).sizes:
        yield span


def _span_gains(gains: Complexes, start: int, count: int) -> Complexes:
    if gains.size == 1:
        return check_gains(gains, count)
    if gains.size < start + count:
        raise InputError(f"the packet has more symbols than the {gains.size} gains; give one each")
    return check_gains(gains[start : start + count], count)
