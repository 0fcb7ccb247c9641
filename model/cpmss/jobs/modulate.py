"""Recordings of this waveform: a payload as it is sent, or a downlink as it is received."""

from __future__ import annotations

import logging
import os
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Complexes
from ..channel import Channel
from ..channel.symbolwise import apply_pieces
from ..device.modem import span_symbols
from ..errors import InputError, check_int
from ..receiver.floor import warn_of_floor
from ..recordings.metadata import Metadata
from ..recordings.names import META, output_format
from ..recordings.streams import check_distinct, open_input
from ..recordings.writer import holds_metadata, plan_files, write_blocks
from ..report.text import describe, describe_channel
from ..waveform import Link, Waveform
from ..waveform.symbols import air_length, to_symbols
from ..waveform.transmitter import Transmitter
from .running import Device, Progress, counted, device_link, opened

MAX_PAYLOAD_BYTES = 2**28
#: A piece of this many bytes for each bit of a symbol is a whole number of symbols.
PIECE_BYTES = 2**12
#: The metadata holds a gain for each symbol, and is read whole.
MAX_SYMBOLS = 10**6
#: Noise this far down is lost in the rounding of any format.
NO_NOISE_DB = 200

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Written:
    """A recording that was written. `symbols` leaves out the pilots."""

    description: str
    format: str
    files: tuple[str, ...]
    payload_bytes: int
    symbols: int
    samples: int


def read_payload(payload: bytes | str | os.PathLike[str]) -> bytes:
    """Bytes, or those of the file at a path, if there are some and not too many."""
    what = "the payload"
    if isinstance(payload, str | os.PathLike):
        with ExitStack() as stack:
            source = open_input(stack, os.fspath(payload))
            what, payload = source.name, source.read(MAX_PAYLOAD_BYTES + 1)
    if not 0 < len(payload) <= MAX_PAYLOAD_BYTES:
        fault = "over the limit of 256 MiB; send it in parts" if payload else "empty"
        raise InputError(f"{what} is {fault}")
    return payload


def write_payload(
    path: str | os.PathLike[str],
    payload: bytes | str | os.PathLike[str],
    link: Link | Waveform | None = None,
    *,
    modem: Device = None,
    format: str | None = None,
    sample_rate: float | None = None,
    progress: Progress = None,
) -> Written:
    """Modulate bytes, or the file at a path, into a recording, as `cpmss modulate` does.

    `modem` and `progress` are as for `detect_recording`. Of a NOMA link, one user is sent alone.
    """
    name, waveform = os.fspath(path), device_link(modem, link).waveform
    chosen, alone = output_format(name, format), Link(waveform)
    inputs = [os.fspath(payload)] if isinstance(payload, str | os.PathLike) else []
    data = read_payload(payload)
    symbols = -(-8 * len(data) // waveform.symbol_bits)
    samples = air_length(waveform, symbols) * waveform.symbol_samples
    # Metadata that a downlink left beside the file is brought up to date with it.
    described = chosen == "sigmf" or Path(name + META).is_file()
    check_distinct(plan_files(name, chosen, samples, sample_rate, described), inputs)
    metadata = Metadata(alone, len(data), gains=np.ones(1)) if described else None

    def modulated() -> Generator[Complexes, None, None]:
        step = PIECE_BYTES * waveform.symbol_bits
        pieces = (to_symbols(waveform, data[at : at + step]) for at in range(0, len(data), step))
        with opened(modem, alone) as device:
            yield from counted(device.modulate_blocks(pieces, waveform), samples, progress)

    with closing(modulated()) as iq:
        files = write_blocks(name, iq, samples, chosen, metadata=metadata, sample_rate=sample_rate)
    if not described and symbols * waveform.symbol_bits // 8 > len(data):
        log.warning(
            "the last symbol's padding fills a byte, and only SigMF stores the true length; "
            f"give detect --payload-bytes {len(data)}"
        )
    return Written(describe(alone), chosen, files, len(data), symbols, samples)


def write_downlink(
    path: str | os.PathLike[str],
    link: Link | Waveform,
    channel: Channel | None = None,
    ebn0_db: float | None = None,
    symbols: int = 1000,
    *,
    user: int = 1,
    seed: int = 0,
    format: str | None = None,
    sample_rate: float | None = None,
    progress: Progress = None,
) -> Written:
    """Write random bytes as they reach `user`, with the answers, as `cpmss record` does.

    The packet is made twice, since its peak must be known before any sample is written, and
    `progress` counts both passes.
    """
    name, link, channel = os.fspath(path), Link.of(link), channel or Channel()
    waveform, user = link.waveform, check_int("user", user, 1, link.users)
    symbols = check_int("symbols", symbols, 8, MAX_SYMBOLS)
    rng = np.random.default_rng([check_int("seed", seed, 0, 2**63 - 1), 0])
    chosen = output_format(name, format)
    described = holds_metadata(name, chosen)
    samples = air_length(waveform, symbols) * waveform.symbol_samples
    plan_files(name, chosen, samples, sample_rate, described)
    warn_of_floor(link)

    payloads = tuple(rng.bytes(symbols * waveform.symbol_bits // 8) for _ in range(link.users))
    sent = np.array([to_symbols(waveform, payload) for payload in payloads])
    sent = np.pad(sent, [(0, 0), (0, symbols - sent.shape[1])])
    # A step holds whole blocks, since a pilot and its data fade together; offsets run
    # through the whole packet.
    step = int(span_symbols(waveform) * waveform.data_share) if channel.synchronised else symbols
    level = NO_NOISE_DB if ebn0_db is None else ebn0_db

    def received(fades: list[Complexes]) -> Iterator[Complexes]:
        transmitter, rng = Transmitter(link), np.random.default_rng([seed, 1])
        for part in np.split(sent, range(step, symbols, step), axis=1):
            clean, count = transmitter.pieces(part), air_length(waveform, part.shape[1])
            for piece, gains in apply_pieces(channel, waveform, clean, count, level, rng, user):
                fades.append(gains)
                yield piece

    fades: list[Complexes] = []
    peak = max(np.abs(piece).max() for piece in counted(received(fades), 2 * samples, progress))
    gains = np.concatenate(fades) / peak
    stored = gains[:1] if (gains == gains[0]).all() else gains
    noise = f"Eb/N0 {level:g} dB ({channel.eb_convention} convention)"
    parts = [describe(link), f"at user {user}", describe_channel(channel)]
    setting = ", ".join([*parts, "no noise added" if ebn0_db is None else noise, f"seed {seed}"])
    scaled = (piece / peak for piece in counted(received([]), 2 * samples, progress, samples))
    files = write_blocks(
        name, scaled, samples, chosen, description=setting if described else None,
        metadata=Metadata(link, None, user, payloads, stored) if described else None,
        sample_rate=sample_rate,
    )  # fmt: skip
    if not described:
        log.warning("the true bits and gains are not kept with .mat, .sc16q11 or a pipe; use SigMF")
    return Written(setting, chosen, files, len(payloads[0]), symbols, samples)
