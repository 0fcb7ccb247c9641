"""Recover the bytes from an IQ recording.

The packet must start at the first sample, or at --offset. A SigMF recording made by modulate or
record needs no options; for any other, give the link's.
"""

from __future__ import annotations

import cmath
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from typing import TYPE_CHECKING, Any

from .. import console, devices, iq_files
from ..options import LINK, Option, Options, output, switch, whole

if TYPE_CHECKING:
    from cpmss.arrays import Complexes
    from cpmss.recordings import Recording

    from ..detections import Collector
    from ..reception import Reception


def _gain(text: str) -> complex:
    try:
        gain = complex(text.lower().replace(" ", "").replace("i", "j"))
    except ValueError:
        gain = 0
    if not gain or not cmath.isfinite(gain):
        raise ValueError("give a complex number other than 0, such as 0.5-0.2j")
    return gain


OPTIONS = (
    Option("recording", "a file, the bare name of a SigMF pair, or - for a pipe", positional=True),
    output("where to put the bytes; - is a pipe (default: show the first)", "PAYLOAD", False),
    Option("csv", "write each symbol's index, strength and margin here", metavar="FILE"),
    iq_files.FORMAT,
    Option("variable", "which array of a .mat file", metavar="NAME"),
    Option("offset", "leading samples to skip", whole, 0, metavar="N"),
    Option("swap-iq", "exchange I and Q, which mirrors the spectrum", switch, False),
    Option("user", "whose bytes to recover (default: the recording's, or 1)", whole, metavar="N"),
    Option("gain", "the complex channel gain, for CIM and NOMA without pilots", _gain, metavar="G"),
    Option("payload-bytes", "the payload's length, to drop what follows it", whole, metavar="N"),
    *LINK,
    *devices.OPTIONS,
)
GAIN_SOURCES = {
    "option": "gain from --gain",
    "pilots": "gain from the pilots",
    "recording": "gain from the metadata",
    "assumed": "carrier phase taken as 0",
}


def main(options: Options) -> int:
    from cpmss.recordings import open_recording

    from ..reception import plan_reception

    outputs = [path for path in (options.output, options.csv) if path is not None]
    with open_recording(options.recording, options.format, variable=options.variable) as recording:
        iq_files.check_outputs(options, outputs, recording.files)
        reception = plan_reception(options, recording)
        found, head = _detect(options, recording, reception)

    warnings = recording.warnings + _warnings(options, reception, found, head)
    for warning in warnings:
        console.warn(warning)
    result = {
        "device": devices.device_name(options),
        "link": reception.link.to_dict(),
        "user": reception.user,
        "format": recording.format,
        "gain_source": reception.gain_source,
        "symbols": found.symbols,
        "payload_bytes": found.payload_bytes,
        "payload_sha256": found.digest.hexdigest(),
        "clipped": found.clipped,
        "leftover": found.leftover,
        **_errors(reception, found),
        "warnings": warnings,
    }
    iq_files.report(options, outputs, result, _summary(options, reception, found, result))
    return 0


def _detect(
    options: Options, recording: Recording, reception: Reception
) -> tuple[Collector, Complexes]:
    """The totals, and the first samples. All that can be is checked before the device opens."""
    from cpmss import InputError
    from cpmss.recordings.streams import open_output

    from ..detections import Collector
    from ..diagnosis import swap_iq

    link, length = reception.link, reception.link.waveform.symbol_samples
    blocks = recording.blocks(options.offset)
    if options.swap_iq:
        blocks = map(swap_iq, blocks)
    head = _head(blocks)
    if head.size < length:
        raise InputError(
            f"{recording.name} has only {head.size} samples to detect, and one symbol takes "
            f"{length}; check --sf, --oversampling and --offset"
        )
    total = None if recording.length is None else recording.length - options.offset

    with ExitStack() as stack:
        payload, csv = (
            None if path is None else stack.enter_context(open_output(path))
            for path in (options.output, options.csv)
        )
        found = Collector(reception, payload, csv)
        modem = stack.enter_context(devices.open_device(options, link))
        bar = stack.enter_context(console.progress(total, "samples"))

        def counted(block: Complexes) -> Complexes:
            bar.update(block.size)
            return block

        samples = map(counted, chain([head], blocks))
        detections = modem.detect_blocks(samples, reception.gains, reception.user, link)
        for detection in detections:
            found.add(detection)
        found.finish()
    return found, head


def _head(blocks: Iterator[Complexes]) -> Complexes:
    """Take blocks until they make a span, which the detector would wait for anyway."""
    import numpy as np

    from cpmss.device.modem import SPAN_SAMPLES

    taken, size = [], 0
    while size < SPAN_SAMPLES and (block := next(blocks, None)) is not None:
        taken.append(block)
        size += block.size
    return np.concatenate(taken)


def _warnings(
    options: Options, reception: Reception, found: Collector, head: Complexes
) -> list[str]:
    from ..diagnosis import CLEAR_SHARE, better_alignment

    waveform, warnings = reception.link.waveform, []
    if found.leftover:
        warnings.append(
            f"the recording ends in a partial symbol, {found.leftover} samples of "
            f"{waveform.symbol_samples}, which was left out"
        )
    if found.payload_bytes < (reception.payload_bytes or 0):
        warnings.append(
            f"the recording holds only {found.payload_bytes:,} of the payload's "
            f"{reception.payload_bytes:,} bytes"
        )
    if reception.gain_source == "assumed":
        warnings.append(
            "with no pilots and no --gain, the carrier phase was taken as 0; after a real "
            "channel the PSK bits need one of them"
        )
    better = better_alignment(waveform, head)
    if better or found.clear < CLEAR_SHARE * found.symbols:
        warnings.append(
            "the correlations look like noise, so the bytes may be wrong; likely causes are "
            "wrong parameters or format, a wrong --offset, swapped I and Q, or too weak a signal"
        )
    if better:
        delay, swap = better
        offset = (options.offset + delay) % waveform.symbol_samples
        fixes = [f"with --offset {offset} (plus any whole symbols)"] if delay else []
        if swap:
            fixes.append("without --swap-iq" if options.swap_iq else "with --swap-iq")
        warnings.append(f"the signal is much stronger {' and '.join(fixes)}")
    return warnings


def _errors(reception: Reception, found: Collector) -> dict[str, Any]:
    bits = 8 * found.payload_bytes
    if reception.truth is None or not bits:
        return dict.fromkeys(("bits", "bit_errors", "ber"))
    return {"bits": bits, "bit_errors": found.bit_errors, "ber": found.bit_errors / bits}


def _summary(
    options: Options, reception: Reception, found: Collector, result: dict[str, Any]
) -> str:
    from cpmss.report.text import describe

    setting = [describe(reception.link)]
    if reception.link.users > 1:
        setting.append(f"user {reception.user}")
    if reception.gain_source in GAIN_SOURCES:
        setting.append(GAIN_SOURCES[reception.gain_source])
    counts = f"{found.symbols:,} symbols, {found.clipped:,} samples clipped"
    lines = ["; ".join(setting), f"Detector: {devices.label(result['device'])}"]
    if options.output is None:
        more = "..." if found.payload_bytes > len(found.preview) else ""
        lines.append(f"{counts}; {found.payload_bytes:,} bytes, which -o would save:")
        lines.append(_show(found.preview) + more)
    else:
        where = iq_files.spell([options.output])
        lines.append(f"{counts}; {found.payload_bytes:,} bytes written to {where}")
    if result["bits"]:
        lines.append(
            f"{result['bit_errors']:,} of {result['bits']:,} bits differ from those sent: "
            f"BER {result['ber']:.3g}"
        )
    if options.csv is not None:
        lines.append(f"Symbols: {iq_files.spell([options.csv])}")
    return "\n".join(lines)


def _show(data: bytes) -> str:
    """Quoted text if that is what the bytes are, else hexadecimal."""
    text = data.decode("latin-1")
    return repr(text) if text.isascii() and "".join(text.split()).isprintable() else data.hex()
