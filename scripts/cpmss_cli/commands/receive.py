"""Find and decode every packet in a recording or a live pipe.

Each packet prints as it arrives. The header gives its scheme, code rate and length. Ctrl-C keeps
what was received. The search runs in floating point, unless --device names a searcher core.
"""

from __future__ import annotations

import json
import sys
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from .. import console, devices, iq_files, packets
from ..options import TRANSFORMS, Option, Options, hertz, output, switch, whole, whole_list

if TYPE_CHECKING:
    from cpmss.packet import Packet, Received

OPTIONS = (
    Option("recording", "a file, the bare name of a SigMF pair, or - for a pipe", positional=True),
    Option(
        "sf",
        "5 to 12, or several as 7,9 (default: the recording's, or 7)",
        whole_list,
        metavar="LIST",
    ),
    Option("chip-rate", "chips a second (default: the recording's, or 125e3)", hertz, metavar="HZ"),
    Option("sample-rate", "needed unless the recording states it", hertz, metavar="HZ"),
    Option("channel-offset", "the channel's centre within the band", hertz, 0.0, metavar="HZ"),
    packets.MAX_OFFSET,
    *iq_files.READING,
    Option("swap-iq", "exchange I and Q, which mirrors the spectrum", switch, False),
    output("where to put the payloads, one after another; - is a pipe", "PAYLOAD", False),
    Option("user", "in NOMA, whose payloads go to -o", whole, 1, metavar="N"),
    Option("json-lines", "print each packet as one line of JSON", switch, False),
    Option(
        "annotate",
        "mark the packets in this .sigmf-meta; it may be the recording's",
        metavar="FILE",
    ),
    Option(
        "plot", "draw a spectrogram with the packets in this .png, .svg or .pdf", metavar="FILE"
    ),
    replace(devices.DEVICE, help="the searcher (default: floating point)"),
    devices.BITSTREAM,
    TRANSFORMS,
)


def main(options: Options) -> int:
    from cpmss import InputError
    from cpmss.jobs.receive import searcher_for
    from cpmss.packet import receive_recording
    from cpmss.report.results import JSON_VERSION

    outputs = [path for path in (options.output, options.plot, options.annotate) if path]
    iq_files.check_outputs(options, outputs)
    piped = any(map(iq_files.is_stdout, outputs))
    if options.json_lines and (options.json or piped):
        raise InputError("only one of --json, --json-lines and -o - can go to the pipe; choose one")

    with ExitStack() as stack:
        recording, modem = stack.enter_context(iq_files.open_input(options)), None
        if options.device or options.bitstream:
            wanted = options.sf, options.chip_rate, options.max_offset, options.transforms or 1
            opening = devices.open_searcher(options, lambda: searcher_for(recording, *wanted))
            modem = stack.enter_context(opening)
        bar = stack.enter_context(console.progress(None, "samples"))

        def advance(done: int, total: int | None) -> None:
            if total:  # a live pipe has no end to show
                bar.total = total
                bar.update(done - bar.n)

        def show(packet: Packet, seconds: float) -> None:
            values = {"version": JSON_VERSION, "time_s": seconds, **packet.to_dict()}
            line = json.dumps(values) if options.json_lines else _line(packet, seconds)
            if sys.stderr.isatty():
                bar.clear()
            print(line, file=sys.stderr if piped else sys.stdout, flush=True)

        received = receive_recording(
            recording, options.sf, chip_rate=options.chip_rate, sample_rate=options.sample_rate,
            max_offset=options.max_offset, channel_offset=options.channel_offset,
            swap_iq=options.swap_iq, output=options.output, user=options.user,
            annotate=options.annotate, plot=options.plot,
            on_packet=None if options.json else show, keep=options.json, progress=advance,
            modem=modem,
        )  # fmt: skip

    for warning in received.warnings:
        console.warn(warning)
    if options.json:
        rate = received.sample_rate
        result = {
            "packets": [{"time_s": p.start_sample / rate, **p.to_dict()} for p in received.packets],
            "counts": asdict(received.tally),
            "chip_rate": received.chip_rate,
            "sample_rate": rate,
            "searched": [{"sf": sf, "max_offset": hz} for sf, hz in received.max_offsets.items()],
            "device": modem and modem.device_name,
            "clocks_per_chip": received.clocks_per_chip,
            "interrupted": bool(received.signal),
            "warnings": received.warnings,
        }
        console.report(True, result, "")
    else:
        console.note(_summary(received))
        if modem:
            clocks = received.clocks_per_chip
            speed = f", {clocks:.1f} clocks a chip" if clocks else ""
            console.note(f"Searcher: {devices.label(modem.device_name)}{speed}")
    return 128 + received.signal if received.signal else 0


def _line(packet: Packet, seconds: float) -> str:
    format = packet.format
    mode = f"{format.scheme.upper()} {format.code_rate}"
    user = f" user {packet.user}" if format.users > 1 else ""
    return (
        f"{seconds:10.4f} s  SF {packet.sf}  {mode}{user}  SNR {packet.snr_db:5.1f} dB  "
        f"{packet.frequency_hz:+7.0f} Hz  {len(packet.payload):3} bytes  {packet.text}"
    )


def _summary(received: Received) -> str:
    tally = received.tally
    searched = ", ".join(f"SF {sf} ±{hz:,.0f} Hz" for sf, hz in received.max_offsets.items())
    return (
        f"{tally.packets:,} packet{'s' * (tally.packets != 1)} in "
        f"{tally.samples / received.sample_rate:.4g} s at {received.sample_rate:,.10g} samples "
        f"and {received.chip_rate:,.10g} chips a second; searched {searched}"
    )
