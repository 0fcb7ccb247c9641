"""The packets in a recording or a live pipe."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..arrays import Complexes
from ..errors import InputError, check_int, check_real
from ..fixed.search_spec import SearcherSpec
from ..packet.format.frame import NOMA_POWERS
from ..packet.receiver.burst import BurstReceiver, search_ranges
from ..packet.receiver.front_end import MAIN_LOBE
from ..packet.receiver.results import Packet, Tally
from ..packet.transmitter import CHIP_RATE
from ..recordings import Recording, open_recording
from ..recordings.annotations import check_annotation_path, write_annotations
from ..recordings.metadata import PACKET_NAMESPACE
from ..recordings.streams import check_distinct, open_output
from .running import Progress, counted
from .stopping import catch_signals

if TYPE_CHECKING:
    pass

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Received:
    """What came of a recording.

    Attributes:
        packets: In the order of their starts.
        max_offsets: The SFs searched, and how far each way in hertz.
        warnings: The recording's flaws, and the tally's findings.
        signal: The number of the signal, such as Ctrl-C, that ended it early; or 0.
        clocks_per_chip: What a searcher core's counters say; None if none was used.
    """

    packets: list[Packet]
    tally: Tally
    chip_rate: float
    sample_rate: float
    max_offsets: dict[int, float]
    warnings: list[str]
    signal: int
    clocks_per_chip: float | None = None


def receive_recording(
    recording: Recording | str | os.PathLike[str],
    sf: int | Iterable[int] | None = None,
    *,
    chip_rate: float | None = None,
    sample_rate: float | None = None,
    output: str | os.PathLike[str] | None = None,
    user: int = 1,
    annotate: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    on_packet: Callable[[Packet, float], object] | None = None,
    keep: bool = True,
    progress: Progress = None,
    **options: Any,
) -> Received:
    """Receive a recording, or "-" for a live pipe. Ctrl-C ends it as the end of the file would.

    For a file that needs its format or its columns named, pass what `open_recording` gives.
    The rates and the SF default to what the recording states, and then to 125 kchip/s and SF 7.
    Other `options` are those of `BurstReceiver`.

    Args:
        output: Where to write the payloads of `user`, one after another as they are decoded.
        annotate: A SigMF metadata file in which to mark the packets; it may be the recording's.
        plot: Where to draw a spectrogram with the packets marked.
        on_packet: Called with each packet and its start in seconds, as soon as it is decoded.
        keep: Whether to return the packets too. Without them an endless pipe needs no more memory.
        progress: Called with the samples done, and their total if that is known.
    """
    check_int("user", user, 1, len(NOMA_POWERS))
    with ExitStack() as stack:
        if not isinstance(recording, Recording):
            recording = stack.enter_context(open_recording(recording))
        receiver = _receiver_for(recording, sf, chip_rate, sample_rate, options)
        modem = options.get("modem")
        before = modem.counters["searcher"].copy() if modem else Counter()
        outputs = [os.fspath(each) for each in (output, plot) if each is not None]
        check_distinct(outputs, [*recording.files, os.fspath(annotate or recording.name)])
        if annotate is not None:
            check_annotation_path(recording, os.fspath(annotate))
        spectrogram = None
        if plot is not None:
            from ..report.plots import plot_format, save_plot
            from ..report.spectrogram import Spectrogram

            plot_format(plot)
            spectrogram = Spectrogram(receiver.sample_rate)
        stopper = stack.enter_context(catch_signals())

        def blocks() -> Iterator[Complexes]:
            for block in stopper.until_stopped(recording.blocks(allow_nan=True)):
                if spectrogram:
                    spectrogram.add(block.conj() if options.get("swap_iq") else block)
                yield block

        packets = []
        with ExitStack() as writing:
            file = None if output is None else writing.enter_context(open_output(os.fspath(output)))
            for packet in receiver.stream(counted(blocks(), recording.length, progress)):
                if file and packet.user == user:
                    file.write(packet.payload)
                    file.flush()
                if on_packet:
                    on_packet(packet, packet.start_sample / receiver.sample_rate)
                if keep or annotate or plot:
                    packets.append(packet)
        packets.sort(key=lambda packet: packet.start_sample)

        centre = options.get("channel_offset", 0.0)
        if annotate is not None:
            sign = -1 if options.get("swap_iq") else 1
            marks = (_annotation(packet, receiver.chip_rate, centre, sign) for packet in packets)
            write_annotations(recording, os.fspath(annotate), marks, receiver.sample_rate)
        if spectrogram and plot is not None:
            save_plot(spectrogram.draw(packets, receiver.chip_rate, centre), plot)
    clocks = modem and modem.searcher_spec().clocks_per_chip(modem.counters["searcher"] - before)
    return Received(
        packets, receiver.tally, receiver.chip_rate, receiver.sample_rate, receiver.max_offsets,
        recording.warnings + receiver.tally.findings(), stopper.signal, clocks,
    )  # fmt: skip


def _receiver_for(
    recording: Recording,
    sf: int | Iterable[int] | None,
    chip_rate: float | None,
    sample_rate: float | None,
    options: dict[str, Any],
) -> BurstReceiver:
    if sample_rate is None and recording.sample_rate is None:
        raise InputError(f"{recording.name} does not state its sample rate; give --sample-rate")
    if sample_rate and recording.sample_rate and abs(sample_rate - recording.sample_rate) > 0.5:
        log.warning(
            "%s states %.10g samples a second; using %.10g, as asked",
            recording.name, recording.sample_rate, sample_rate,
        )  # fmt: skip
    usual = options["modem"].searcher_spec().sf if options.get("modem") else 7
    return BurstReceiver(
        _stated(recording, "sf", sf, usual),
        chip_rate=_stated(recording, "chip_rate", chip_rate, CHIP_RATE),
        sample_rate=recording.sample_rate if sample_rate is None else sample_rate,
        **options,
    )


def searcher_for(
    recording: Recording,
    sf: int | Iterable[int] | None = None,
    chip_rate: float | None = None,
    max_offset: float | None = None,
    transforms: int = 1,
) -> SearcherSpec:
    """The searcher to build for `receive_recording` with these arguments."""
    chip_rate = check_real(
        "chip_rate", _stated(recording, "chip_rate", chip_rate, CHIP_RATE), 1e-3, 1e11
    )
    ranges = search_ranges(_stated(recording, "sf", sf, 7), max_offset, chip_rate, limited=False)
    if len(ranges) > 1:
        raise InputError("a searcher core serves one SF; give one, or search in floating point")
    ((only, reach),) = ranges.items()
    return SearcherSpec(only, reach, transforms)


def _stated(recording: Recording, key: str, given: Any, usual: float) -> Any:
    """What is given, or else what the recording states, or else what is usual."""
    stated = recording.sigmf["global"] if recording.sigmf else {}
    return stated.get(f"{PACKET_NAMESPACE}:{key}", usual) if given is None else given


def _annotation(packet: Packet, chip_rate: float, centre: float, sign: int) -> dict[str, Any]:
    carrier = sign * (centre + packet.frequency_hz)
    return {
        "core:sample_start": packet.start_sample,
        "core:sample_count": packet.samples,
        "core:freq_lower_edge": carrier - MAIN_LOBE * chip_rate,
        "core:freq_upper_edge": carrier + MAIN_LOBE * chip_rate,
        "core:label": f"cpmss SF {packet.sf}",
        "core:comment": f"user {packet.user}, SNR {packet.snr_db:.1f} dB: {packet.payload.hex()}",
    }
