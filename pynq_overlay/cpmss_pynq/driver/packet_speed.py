"""Timing the two packet cores on 32-byte packets. Every timed word is checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cpmss import Modem
from cpmss.fixed.formats import to_iq
from cpmss.fixed.search_spec import OVERSAMPLING
from cpmss.fixed.transmitter import TransmitterSettings, packet_words
from cpmss.packet import PacketFormat, transmit

from ..project.boards import Board
from .timed_words import time_words

PAYLOAD_BYTES = 32
#: The receiver is timed with this many packets on the air at once, each at its own CFO.
SENDERS = 4


@dataclass(frozen=True)
class PacketSpeed:
    """A packet core's speed, at four samples a chip.

    Attributes:
        chips_per_second: By the wall clock.
        clocks_per_chip: By the core's own clock, on the virtual board; None elsewhere.
        projected_chips_per_second: That count at the clock of the board to project to.
        packets: How many each timed stream held.
        checked, mismatches: Words compared with the bit-true model, and those that differed.
    """

    build: dict[str, Any]
    chips_per_second: float
    clocks_per_chip: float | None
    projected_chips_per_second: float | None
    packets: int
    checked: int
    mismatches: int


def time_transmitter(modem: Modem, seconds: float, seed: int, board: Board | None) -> PacketSpeed:
    spec, rng = modem.transmitter_spec(), np.random.default_rng(seed)
    format, settings = PacketFormat(spec.sf), TransmitterSettings()
    words = [packet_words(format, rng.bytes(PAYLOAD_BYTES))]
    chips = format.symbols(PAYLOAD_BYTES) * format.chips
    return _time(
        modem, "transmitter", lambda m: m.transmit_words(words, settings), chips, 1, seconds, board
    )


def time_receiver(modem: Modem, seconds: float, seed: int, board: Board | None) -> PacketSpeed:
    """The search covers the whole range, and the packets overlap but for their preambles."""
    spec, rng = modem.receiver_spec(), np.random.default_rng(seed)
    format, settings = PacketFormat(spec.sf), spec.settings(transfer_symbols=0)
    apart = 9 * spec.period + 37
    length = format.symbols(PAYLOAD_BYTES) * spec.period + SENDERS * apart + spec.tail(settings)
    air = rng.normal(size=2 * length).view(complex)
    for number, share in enumerate(np.linspace(-0.8, 0.8, SENDERS)):
        burst = transmit(rng.bytes(PAYLOAD_BYTES), format)
        turns = share * spec.searcher.reach / OVERSAMPLING * np.arange(burst.size)
        air[number * apart :][: burst.size] += burst * np.exp(2j * np.pi * turns)
    blocks, chips = [to_iq(np.rint(1000 * air))], length // OVERSAMPLING
    return _time(
        modem,
        "receiver",
        lambda m: m.receive_words(blocks, settings),
        chips,
        SENDERS,
        seconds,
        board,
    )


def _time(
    modem: Modem,
    kind: str,
    run: Callable[[Modem], Iterable[np.ndarray]],
    chips: int,
    packets: int,
    seconds: float,
    board: Board | None,
) -> PacketSpeed:
    # A simulated clock stands still while the processor works, so it counts the core's time alone.
    device = getattr(modem, "device", None)
    before = getattr(device, "clocks", 0)
    calls, spent, *words = time_words(modem, kind, run, seconds)
    clocks = (getattr(device, "clocks", 0) - before) / (calls * chips) or None
    projected = board.clock_mhz * 1e6 / clocks if board and clocks else None
    spec = asdict(getattr(modem.core, kind))
    return PacketSpeed(spec, calls * chips / spent, clocks, projected, packets, *words)
