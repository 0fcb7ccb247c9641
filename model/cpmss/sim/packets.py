"""Packet error rate against Eb/N0, through the stream channel and the whole burst receiver."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..channel import StreamChannel
from ..errors import InputError, check_int, check_real
from ..fixed.search_spec import default_offset
from ..intervals import binomial_interval
from ..packet import PacketFormat, Transmission, receive
from ..packet.format.frame import MAX_PAYLOAD_BYTES, PREAMBLE_SYMBOLS
from ..packet.receiver.burst import search_ranges
from ..packet.shaping import check_bt
from ..packet.transmitter import CHIP_RATE, check_rates
from .workers import Job, run_jobs

MAX_PACKETS = 10**9
#: A trial holds its packet in memory several times over.
MAX_TRIAL_SAMPLES = 2**25


def reference_channel(sf: int, chip_rate: float = CHIP_RATE) -> StreamChannel:
    """Cheap crystals and an 8-bit radio with DC: the widest errors that the receiver is held to.

    Longer symbols tolerate less. The carrier's range halves with each SF above 8; above SF 9 the
    clock's halves too, and the drift's falls to a quarter.
    """
    narrowing = 2 ** max(0, sf - 9)
    return StreamChannel(
        carrier_offset=default_offset(sf) * chip_rate,
        drift=100 * (chip_rate / CHIP_RATE / narrowing) ** 2,
        clock_ppm=40 / narrowing,
        dc=0.1,
        bits=8,
    )


@dataclass(frozen=True)
class PacketScenario:
    """What `per` sends, and through what.

    Attributes:
        sample_rate: In hertz; 0 stands for 4 samples a chip.
        channel: Its carrier offset, drift and clock error are limits: each packet draws its own
            evenly between plus and minus those, and arrives at a random time. None stands for
            `reference_channel`.
        max_offset: The receiver's range in hertz; None for its default.
        bt: The transmitter's Gaussian filter; None for plain MSK.
    """

    format: PacketFormat = field(default_factory=PacketFormat)
    payload_bytes: int = 32
    chip_rate: float = CHIP_RATE
    sample_rate: float = 0
    channel: StreamChannel | None = None
    max_offset: float | None = None
    bt: float | None = None

    def __post_init__(self) -> None:
        chip_rate, rate = check_rates(self.chip_rate, self.sample_rate or None)
        search_ranges(self.format.sf, self.max_offset, self.chip_rate)
        channel = self.channel or reference_channel(self.format.sf, self.chip_rate)
        checked = {
            "payload_bytes": check_int("packet_bytes", self.payload_bytes, 1, MAX_PAYLOAD_BYTES),
            "chip_rate": chip_rate,
            "sample_rate": rate,
            "channel": channel,
            "bt": check_bt(self.bt),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if (
            samples := (self.air_time + channel.delay + channel.echo_delay) * rate
        ) > MAX_TRIAL_SAMPLES:
            raise InputError(
                f"one packet would take {samples:,.0f} samples, and the limit is "
                f"{MAX_TRIAL_SAMPLES:,}; lower the sample rate, the SF or the packet's length"
            )

    @property
    def air_time(self) -> float:
        return self.format.air_time(self.payload_bytes, self.chip_rate)

    @property
    def bit_rate(self) -> float:
        """The payload's bits, of all users, over the whole packet's time."""
        return 8 * self.payload_bytes * self.format.users / self.air_time

    def snr_db(self, ebn0_db: float) -> float:
        """The SNR in a bandwidth of the chip rate. Eb counts the whole packet's energy."""
        return ebn0_db + 10 * math.log10(self.bit_rate / self.chip_rate)

    def to_dict(self) -> dict[str, Any]:
        values = asdict(self)
        format = values.pop("format")
        if self.bt is None:  # so that older checkpoints know their scenario
            del values["bt"]
        return format | values


@dataclass(frozen=True)
class PacketPoint:
    """The packets lost at one Eb/N0, with the 95% interval of their share.

    Attributes:
        lost: Those of which any payload was missing.
        lost_by_user: The payloads missing for each user.
        wrong: Payloads received that were never sent, or received twice.
        stopped: "errors" if enough were lost, else "budget".
    """

    ebn0_db: float
    snr_db: float
    packets: int
    lost: int
    per: float
    ci_low: float
    ci_high: float
    lost_by_user: tuple[int, ...]
    wrong: int
    stopped: str


def per(
    scenario: PacketScenario,
    ebn0_db: ArrayLike,
    *,
    min_errors: int = 20,
    max_packets: int = 200,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[float], object] | None = None,
) -> list[PacketPoint]:
    """Simulate each Eb/N0 until `min_errors` packets are lost, or for `max_packets`.

    The other arguments are those of `ber`.
    """
    levels = [check_real("ebn0", x, -100, 200) + 0.0 for x in np.ravel(ebn0_db).tolist()]
    if not levels:
        raise InputError("give at least one Eb/N0")
    min_errors = check_int("min_errors", min_errors, 1, 100 * MAX_PACKETS)
    max_packets = check_int("max_packets", max_packets, 1, MAX_PACKETS)
    seed = check_int("seed", seed, 0, 2**63 - 1)
    jobs = [
        Job(
            _Trials(scenario, x),
            about=["per", scenario.to_dict()],
            entropy=(seed, int(np.float64(x).view(np.uint64))),
            step=1,
            budget=max_packets,
            watched=["lost"],
            goal=min_errors,
        )
        for x in levels
    ]
    run_jobs(jobs, workers, executor, checkpoint, progress)
    return [_point(scenario, x, job) for x, job in zip(levels, jobs, strict=True)]


@dataclass(frozen=True)
class _Trials:
    scenario: PacketScenario
    ebn0_db: float

    def __call__(self, packets: int, rng: np.random.Generator) -> Counter[str]:
        counts: Counter[str] = Counter()
        for _ in range(packets):
            sent = [
                rng.bytes(self.scenario.payload_bytes) for _ in range(self.scenario.format.users)
            ]
            received = self._receive(sent, rng)
            missing = [
                user for user, payload in enumerate(sent, 1) if (user, payload) not in received
            ]
            counts.update(f"lost{user}" for user in missing)
            counts["lost"] += bool(missing)
            counts["wrong"] += len(received) - len(sent) + len(missing)
        return counts

    def _receive(self, sent: list[bytes], rng: np.random.Generator) -> list[tuple[int, bytes]]:
        s, limits = self.scenario, self.scenario.channel
        assert limits is not None
        rates: dict[str, Any] = {"chip_rate": s.chip_rate, "sample_rate": s.sample_rate}
        symbol = s.format.chips / s.chip_rate
        channel = replace(
            limits,
            # Enough noise comes first to fill the search's sums, as in an endless stream.
            delay=limits.delay + symbol * (PREAMBLE_SYMBOLS + 4 * rng.random()),
            carrier_offset=limits.carrier_offset * rng.uniform(-1, 1),
            drift=limits.drift * rng.uniform(-1, 1),
            clock_ppm=limits.clock_ppm * rng.uniform(-1, 1),
        )
        samples = channel.apply(
            np.concatenate(list(Transmission(sent, s.format, bt=s.bt, **rates).blocks())),
            s.sample_rate, s.snr_db(self.ebn0_db), rng, bandwidth=s.chip_rate, tail=symbol,
        )  # fmt: skip
        packets = receive(samples, s.format.sf, max_offset=s.max_offset, **rates)
        return [(packet.user, packet.payload) for packet in packets]


def _point(scenario: PacketScenario, ebn0_db: float, job: Job) -> PacketPoint:
    lost = job.counts["lost"]
    return PacketPoint(
        ebn0_db,
        scenario.snr_db(ebn0_db),
        job.spent,
        lost,
        lost / job.spent,
        *binomial_interval(lost, job.spent),
        lost_by_user=tuple(job.counts[f"lost{user + 1}"] for user in range(scenario.format.users)),
        wrong=job.counts["wrong"],
        stopped="errors" if job.score >= job.goal else "budget",
    )
