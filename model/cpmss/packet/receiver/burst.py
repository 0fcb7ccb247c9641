"""The burst receiver: every packet in a stream, at any time and carrier offset."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Complexes, as_complex64
from ...errors import InputError, check_int, check_real
from ...fixed.search_spec import OVERSAMPLING, default_offset
from ...spool import Cutter, keep_freed_memory
from ..format.frame import MAX_SF, MIN_SF
from ..transmitter import CHIP_RATE, check_rates
from .device_search import DeviceSearcher
from .front_end import FrontEnd
from .history import History
from .listener import Decoded, Listener
from .results import Packet, Tally
from .search import CELL_BYTES, HadamardSearcher, SearcherFactory

if TYPE_CHECKING:
    from ...device.modem import Modem

#: The widest search, in cycles a chip, that fits the front end's band.
MAX_OFFSET = 0.5
#: The most cells that the searches of all SFs may hold together: about 120 MB.
MAX_CELLS = 4_400_000
#: Swapped packets are looked for in one stretch of this many symbols out of every `_SWAP_EVERY`.
_SWAP_SYMBOLS, _SWAP_EVERY = 1024, 8


class BurstReceiver:
    """Takes a stream in blocks of any size, and returns each packet once it has all come in.

    How the stream is cut changes no result.

    Args:
        sf: A spreading factor from 5 to 12, or several.
        sample_rate: In hertz, at least twice `chip_rate`. The default is four times.
        max_offset: How far the carrier may lie from the channel's centre, in hertz. The default is
            a quarter of the chip rate up to SF 8, and half as much for each SF above.
        channel_offset: Where the channel's centre lies in the stream's band, in hertz.
        swap_iq: Whether the radio gave Q first.
        diagnose: Whether to look for packets with I and Q swapped while no proper one has come.
            That doubles the work at first, and adds an eighth later. It needs the default searcher,
            and a search of at most a third of the largest size.
        searcher: Makes the searcher for each SF, in place of the floating-point one.
        modem: A device whose searcher core does that instead. Its build fixes the SF, and the
            default for `max_offset`.

    Attributes:
        tally: Counts of what has been seen.
        max_offsets: The range searched at each SF, in hertz.
    """

    def __init__(
        self,
        sf: int | Iterable[int] = 7,
        *,
        chip_rate: float = CHIP_RATE,
        sample_rate: float | None = None,
        max_offset: float | None = None,
        channel_offset: float = 0.0,
        swap_iq: bool = False,
        diagnose: bool = True,
        searcher: SearcherFactory | None = None,
        modem: Modem | None = None,
    ) -> None:
        self.chip_rate, self.sample_rate = check_rates(chip_rate, sample_rate)
        ratio = self.sample_rate / self.chip_rate
        if modem is not None:
            searcher, spec = partial(DeviceSearcher, modem), modem.searcher_spec()
            max_offset = spec.reach * chip_rate if max_offset is None else max_offset
        offsets = search_ranges(sf, max_offset, chip_rate, limited=searcher is None)
        self.max_offsets = {each: offset * chip_rate for each, offset in offsets.items()}
        edge = (self.sample_rate - chip_rate) / 2
        centre = (
            check_real("the channel's offset in hertz", channel_offset, -edge, edge) / chip_rate
        )

        keep_freed_memory()
        self.tally = Tally()
        self._swap = swap_iq
        self._front_end = FrontEnd(ratio, centre, max(offsets.values()))
        self._cutter = Cutter([self._front_end.piece], as_complex64)
        self._history = History(self._front_end.passband)
        make = searcher or HadamardSearcher
        self._listeners = [
            Listener(each, make(each, offset), self._history, self.tally)
            for each, offset in offsets.items()
        ]
        self._mirror: BurstReceiver | None = None
        self._stretch = _SWAP_SYMBOLS * 2 ** max(offsets) * ratio
        cells = sum(2 * offset * 4 ** (each + 1) for each, offset in offsets.items())
        if diagnose and searcher is None and 3 * cells <= MAX_CELLS:
            self._mirror = BurstReceiver(
                offsets, chip_rate=chip_rate, sample_rate=sample_rate, max_offset=max_offset,
                channel_offset=channel_offset, swap_iq=not swap_iq, diagnose=False,
            )  # fmt: skip

    def push(self, samples: ArrayLike) -> list[Packet]:
        """Take the next samples, at any scale, and return the packets that they complete."""
        if self._history.closed:
            raise InputError("this receiver has finished; make another for a new stream")
        block = np.asarray(samples)
        if block.ndim != 1 or (block.size and block.dtype.kind != "c"):
            raise InputError(
                f"give one row of complex samples, not {block.dtype} of shape {block.shape}"
            )
        return [packet for piece in self._cutter.push(block) for packet in self._take(piece)]

    def finish(self) -> list[Packet]:
        """End the stream, and return the last packets."""
        if self._history.closed:
            return []
        rest = self._cutter.rest()
        packets = self._take(rest) if rest.size else []
        self._history.append(self._front_end.finish())
        self._history.closed = True
        packets += self._advance()
        for listener in self._listeners:
            listener.close()
        if self._mirror:
            self.tally.swapped += len(self._mirror.finish())
        return packets

    def stream(self, blocks: Iterable[ArrayLike]) -> Iterator[Packet]:
        """`push` each block and then `finish`, yielding the packets as they are decoded."""
        for block in blocks:
            yield from self.push(block)
        yield from self.finish()

    def _take(self, piece: Complexes) -> list[Packet]:
        front_end, tally = self._front_end, self.tally
        self._history.append(front_end.push(piece.conj() if self._swap else piece))
        tally.samples, tally.invalid_samples = front_end.samples, front_end.invalid
        tally.clipped_samples = front_end.clipped
        packets = self._advance()
        self._history.forget(min(listener.oldest for listener in self._listeners))
        if self._mirror and tally.samples // self._stretch % _SWAP_EVERY == 0:
            tally.swapped += len(self._mirror.push(piece))
        return packets

    def _advance(self) -> list[Packet]:
        packets: list[Packet] = []
        busy = True
        while busy:
            busy = False
            for listener in self._listeners:
                for decoded in listener.advance():
                    packets += self._packets(decoded)
                    busy, self._mirror = True, None
                    for each in self._listeners:
                        each.uncover(decoded)
        self.tally.packets += len(packets)
        return packets

    def _packets(self, decoded: Decoded) -> list[Packet]:
        track, step = decoded.track, self._front_end.step
        length = decoded.end - track.start
        carrier = (track.frequency + track.drift * length / 2) * OVERSAMPLING * self.chip_rate
        start = max(0, round(float(track.start * step)))
        place = start, round(float(length * step)), float(carrier), decoded.snr_db
        format = decoded.header.format
        return [Packet(data, *place, format, user + 1) for user, data in decoded.payloads.items()]


def receive(
    samples: ArrayLike,
    sf: int | Iterable[int] = 7,
    *,
    chip_rate: float = CHIP_RATE,
    sample_rate: float | None = None,
    max_offset: float | None = None,
    channel_offset: float = 0.0,
    swap_iq: bool = False,
    searcher: SearcherFactory | None = None,
    modem: Modem | None = None,
) -> list[Packet]:
    """Every packet in an array, in the order of their starts. See `BurstReceiver`."""
    receiver = BurstReceiver(
        sf, chip_rate=chip_rate, sample_rate=sample_rate, max_offset=max_offset,
        channel_offset=channel_offset, swap_iq=swap_iq, diagnose=False, searcher=searcher,
        modem=modem,
    )  # fmt: skip
    return sorted(receiver.stream([samples]), key=lambda packet: packet.start_sample)


def search_ranges(
    sf: int | Iterable[int], max_offset: float | None, chip_rate: float, limited: bool = True
) -> dict[int, float]:
    """The range to search at each SF, in cycles a chip, if all of them fit."""
    given = sf if isinstance(sf, Iterable) else [sf]
    sfs = sorted({check_int("a packet's sf", each, MIN_SF, MAX_SF) for each in given})
    if not sfs:
        raise InputError("give at least one SF")
    if max_offset is None:
        return {each: default_offset(each) for each in sfs}
    offset = check_real("max_offset", max_offset, 0, 1e12) / chip_rate
    # A bin is 2**-(sf + 1) wide and holds 2**(sf + 1) cells.
    spare = MAX_CELLS - sum(2 * 2 ** (each + 1) for each in sfs)
    fits = spare / sum(2 * 4 ** (each + 1) for each in sfs) if limited else MAX_OFFSET
    advice = f"use a maximum offset of at most {int(min(fits, MAX_OFFSET) * chip_rate)} Hz"
    if offset > fits < MAX_OFFSET:
        needed = sum(2 * offset * 4 ** (each + 1) for each in sfs) * CELL_BYTES
        raise InputError(
            f"searching ±{max_offset:g} Hz at SF {', '.join(map(str, sfs))} would take "
            f"{needed / 1e6:,.0f} MB of memory, and the limit is "
            f"{MAX_CELLS * CELL_BYTES / 1e6:.0f} MB; {advice}"
        )
    if offset > MAX_OFFSET:
        raise InputError(f"the search reaches at most half the chip rate each way; {advice}")
    return dict.fromkeys(sfs, offset)
