"""Packets on the air, as a radio gives them to the receiver core. Times are in symbol periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cpmss import StreamChannel
from cpmss.arrays import IQ, Complexes, Reals
from cpmss.fixed.front_end import FrontEndSettings
from cpmss.fixed.receiver.spec import ReceiverSettings, ReceiverSpec
from cpmss.fixed.search_spec import OVERSAMPLING
from cpmss.packet import PacketFormat
from cpmss.packet.format.frame import Frame
from cpmss.packet.transmitter import CHIP_RATE, evaluate


@dataclass(frozen=True)
class Sender:
    """One packet, with a payload for each user.

    Attributes:
        snr_db: In a bandwidth of the chip rate.
        channel: Its CFO and clock error, at `CHIP_RATE`.
        heard: If not None, it stops after so many symbols.
        forgery: If any, what is sent in the packet's place: a sum of frames, each with one gain or
            with a gain for each symbol.
    """

    format: PacketFormat
    payloads: tuple[bytes, ...]
    start: float = 0
    snr_db: float = 0
    channel: StreamChannel = StreamChannel()  # noqa: RUF009 (it is frozen)
    heard: float | None = None
    forgery: Sequence[tuple[Frame, ArrayLike]] = ()

    @classmethod
    def drawn(
        cls,
        rng: np.random.Generator,
        format: PacketFormat,
        size: int,
        start: float,
        snr_db: float,
        limits: StreamChannel,
    ) -> Sender:
        """With random payloads, and a CFO, drift and clock error uniform within ±`limits`."""
        names = "carrier_offset", "drift", "clock_ppm"
        channel = replace(limits, **{n: getattr(limits, n) * rng.uniform(-1, 1) for n in names})
        payloads = tuple(rng.bytes(size) for _ in range(format.users))
        return cls(format, payloads, start, snr_db, channel)

    @property
    def end(self) -> float:
        return self.start + (self.heard or self.format.symbols(max(map(len, self.payloads))))

    @property
    def frame(self) -> Frame:
        return Frame.of(self.format, self.payloads)

    def signal(self, chips: Reals) -> Complexes:
        """The signal at these times from its start, in chips."""
        total, symbols = np.zeros(chips.size, np.complex64), chips.astype(int) // self.format.chips
        for frame, gains in self.forgery or [(self.frame, 1)]:
            total += evaluate(frame, chips) * np.take(gains, symbols, mode="wrap")
        return total


def air(
    senders: Sequence[Sender], rng: np.random.Generator, ratio: float = OVERSAMPLING
) -> Complexes:
    """Their sum at `ratio` samples a chip, until the receiver has had time to give the last."""
    rate, period = ratio * CHIP_RATE, ratio * senders[0].format.chips
    total = np.zeros(int((max(each.end for each in senders) + 1.3) * period), np.complex64)
    for each in senders:
        first = int(each.start * period)
        sent = each.signal(np.arange(int((each.end - each.start) * period)) / ratio)
        channel = replace(each.channel, delay=(each.start * period - first) / rate)
        arriving = channel.propagate(sent, rate, rng)[: total.size - first]
        total[first : first + arriving.size] += arriving * 10 ** (each.snr_db / 20)
    return total


def scene(senders: Sequence[Sender], rng: np.random.Generator, ratio: float = OVERSAMPLING) -> IQ:
    """`air` in noise, from an 8-bit radio with DC."""
    radio, rate = StreamChannel(dc=0.1, bits=8), ratio * CHIP_RATE
    return as_words(radio.capture(air(senders, rng, ratio), rate, 0, rng, bandwidth=CHIP_RATE))


def as_words(samples: Complexes) -> IQ:
    """Samples of full scale 1, as int16."""
    parts = np.rint(samples.astype(complex).view(float) * 2**15)
    return parts.clip(-(2**15), 2**15 - 1).astype(np.int16).reshape(-1, 2)


def narrow_reach(spec: ReceiverSpec) -> float:
    """Two bins each way, as a share of the chip rate."""
    return min(spec.searcher.reach, 2.0**-spec.sf)


def narrow(
    spec: ReceiverSpec, ratio: float = OVERSAMPLING, transfer_symbols: int = 0
) -> ReceiverSettings:
    """Settings that search only as far as `narrow_reach`, which is quicker."""
    return spec.settings(FrontEndSettings.of(ratio, 1), narrow_reach(spec), transfer_symbols)
