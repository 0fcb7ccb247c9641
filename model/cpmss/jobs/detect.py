"""From a recording to its bytes."""

from __future__ import annotations

import io
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain

import numpy as np

from ..arrays import Complexes
from ..device.modem import SPAN_SAMPLES, Modem
from ..diagnosis.causes import swap_iq as swapped
from ..diagnosis.messages import fault_warnings
from ..diagnosis.monitor import Monitor
from ..errors import InputError, check_choice, check_int
from ..receiver.decisions import DETECTIONS
from ..recordings.metadata import Metadata
from ..recordings.reader import open_recording
from ..recordings.recording import Recording
from ..recordings.streams import check_distinct, open_outputs
from ..spool import Cutter
from ..waveform import Link, Waveform
from .reception import Collector, Reception
from .running import Device, Progress, counted, device_link, opened

log = logging.getLogger(__name__)


def detect_recording(
    recording: Recording | str | os.PathLike[str],
    link: Link | Waveform | None = None,
    *,
    modem: Device = None,
    output: str | os.PathLike[str] | None = None,
    csv: str | os.PathLike[str] | None = None,
    user: int | None = None,
    gain: complex | None = None,
    detection: str | None = None,
    offset: int = 0,
    swap_iq: bool = False,
    payload_bytes: int | None = None,
    progress: Progress = None,
    diagnose: bool = True,
) -> Reception:
    """Recover the bytes of the packet that starts `offset` samples in, as `cpmss detect` does.

    `link`, `user` and `payload_bytes` default to the recording's metadata, and the link then to
    the modem's, as `detection` does. `modem` is a `Modem`, None for the bit-true model, or a
    function that opens one for a link, which is called only once the input has been checked.
    `progress` is called with the samples done and their total, if that is known. Without
    `diagnose` it is faster, and gives no warning of why the bytes may be wrong.
    """
    with ExitStack() as stack:
        if not isinstance(recording, Recording):
            recording = stack.enter_context(open_recording(recording))
        paths = [None if path is None else os.fspath(path) for path in (output, csv)]
        check_distinct(filter(None, paths), recording.files)
        known = recording.metadata or Metadata(device_link(modem, link))
        if link is not None and Link.of(link) != known.link:
            raise InputError("the link contradicts the recording's metadata; leave it out")
        link, waveform = known.link, known.link.waveform
        user = check_int("user", known.user if user is None else user, 1, link.users)
        length = known.payload_bytes
        if payload_bytes is not None:
            length = check_int("payload_bytes", payload_bytes, 0, length or 2**60)
        detection = detection or (
            modem.core.detection if isinstance(modem, Modem) else DETECTIONS[0]
        )
        check_choice("detection", detection, DETECTIONS)
        source, gains = _gains(known, user, gain, detection)

        blocks = map(swapped, recording.blocks(offset)) if swap_iq else recording.blocks(offset)
        blocks = Cutter([SPAN_SAMPLES]).cut(blocks)
        head = next(blocks)
        if head.size < waveform.symbol_samples:
            raise InputError(
                f"{recording.name} has only {head.size} samples to detect, and one symbol takes "
                f"{waveform.symbol_samples}; check --sf, --oversampling and --offset"
            )
        kept, found = io.BytesIO(), Reception(link, user, source)
        file, rows = stack.enter_context(open_outputs(*paths))
        truth = known.payloads[user - 1] if known.payloads else None
        collector = Collector(found, length, truth, file or kept, rows)
        total = None if recording.length is None else recording.length - offset
        symbols = None if length is None else -(-8 * length // waveform.symbol_bits)
        monitor = Monitor(link, gains, user, symbols, detection) if diagnose else None
        samples = counted(chain([head], blocks), total, progress)
        samples = monitor.watch(samples) if monitor else samples
        device = stack.enter_context(opened(modem, link, detection))
        for piece in device.detect_blocks(samples, gains, user, link, detection=detection):
            collector.add(piece)
        collector.finish()

    found.payload = kept.getvalue() or found.payload
    found.warnings = [*recording.warnings, *_shortfalls(found, length)]
    if monitor and monitor.fault:
        found.warnings += fault_warnings(monitor.fault, waveform, offset, swap_iq)
    for warning in found.warnings:
        log.warning("%s", warning)
    return found


def _gains(
    known: Metadata, user: int, gain: complex | None, detection: str
) -> tuple[str, Complexes | None]:
    if not known.link.needs_gain(user, detection):
        return "none", None
    if gain is not None:
        return "option", np.array([gain])
    if known.link.waveform.pilot_interval:
        return "pilots", None
    if known.gains is not None:
        return "recording", known.gains
    if user == 1 and detection != "ml":
        return "assumed", np.ones(1)
    need = "to cancel the stronger users" if user > 1 else "for the ml rule"
    raise InputError(
        f"user {user} needs the channel gain {need}; give --gain, "
        "or --pilot-interval if the recording has pilots"
    )


def _shortfalls(found: Reception, length: int | None) -> Iterator[str]:
    if found.leftover:
        yield (
            f"the recording ends in a partial symbol, {found.leftover} samples of "
            f"{found.link.waveform.symbol_samples}, which was left out"
        )
    if found.payload_bytes < (length or 0):
        yield f"the recording holds only {found.payload_bytes:,} of the payload's {length:,} bytes"
    if found.gain_source == "assumed":
        yield (
            "with no pilots and no --gain, the carrier phase was taken as 0; after a real "
            "channel the PSK bits need one of them"
        )
