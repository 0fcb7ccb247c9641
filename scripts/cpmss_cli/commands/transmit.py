"""Cut a file of bytes into packets, as an IQ recording or as chips for an FSK radio.

It runs in floating point, unless --device names a modulator.
"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from .. import console, devices, iq_files, packets
from ..options import Option, Options, number, whole

if TYPE_CHECKING:
    from cpmss.packet import Transmission

#: A modulator makes up to this many samples a chip itself; other rates are resampled from 4.
MAX_OVERSAMPLING = 8

OPTIONS = (
    Option("payload", "the bytes to send; - is a pipe", positional=True),
    *(option for option in iq_files.WRITING if option.name != "sample-rate"),
    *packets.FORMAT,
    Option("packet-bytes", "the most in one packet, 1 to 255", whole, 255, metavar="N"),
    Option("gap", "silence between packets", number, 0.01, metavar="SECONDS"),
    Option("second-payload", "for NOMA, the bytes for the weaker user", metavar="FILE"),
    Option(
        "chips",
        "write chips for an FSK radio in place of samples, 8 a byte, with a 1 as the lower or "
        "the higher frequency; no such radio has been tried",
        choices=("one-low", "one-high"),
    ),
    *(
        replace(option, help="the modulator (default: floating point)")
        if option.name == "device"
        else option
        for option in devices.OPTIONS
    ),
)


def main(options: Options) -> int:
    from cpmss import InputError
    from cpmss.jobs.modulate import read_payload
    from cpmss.packet import Transmission
    from cpmss.report.text import describe_packets

    format = packets.format_from(options)
    if (options.second_payload is None) == (format.scheme == "noma"):
        raise InputError("NOMA sends two files: give both --scheme noma and --second-payload")
    sources = [options.payload, options.second_payload][: format.users]
    transmission = Transmission(
        [read_payload(source) for source in sources], format,
        chip_rate=options.chip_rate, sample_rate=options.sample_rate,
        packet_bytes=options.packet_bytes, gap=options.gap,
    )  # fmt: skip
    write = _write_chips if options.chips else _write_samples
    written, text = write(options, transmission, sources)
    result = {"packets": transmission.packets, **written, **asdict(format)}
    result["chip_rate"] = options.chip_rate
    count = f"{transmission.packets:,} packet{'s' * (transmission.packets != 1)}"
    lines = [describe_packets(format, options.chip_rate), f"{count}: {text}"]
    iq_files.report(options, result["files"], result, "\n".join(lines))
    return 0


def _write_samples(
    options: Options, transmission: Transmission, sources: list[str]
) -> tuple[dict[str, Any], str]:
    from cpmss import InputError, Link
    from cpmss.packet import write_packets
    from cpmss.recordings.names import output_format
    from cpmss.recordings.writer import plan_files

    samples, rate = transmission.samples, transmission.sample_rate
    format = output_format(options.output, options.format)
    iq_files.check_outputs(
        options, plan_files(options.output, format, samples, rate, False), sources
    )
    if options.bitstream and not options.device:
        raise InputError("--bitstream needs a device; add --device board or --device virtual")
    with ExitStack() as stack:
        modem = None
        if options.device:
            ratio, built = rate / options.chip_rate, devices.built_core(options)
            own = int(ratio) if ratio.is_integer() and ratio <= MAX_OVERSAMPLING else 4
            waveform = transmission.format.waveform(built.waveform.oversampling if built else own)
            modem = stack.enter_context(devices.open_device(options, Link(waveform)))
        bar = stack.enter_context(console.tracker("samples"))
        files = write_packets(options.output, transmission, format, modem=modem, progress=bar)
    maker = devices.label(options.device) if options.device else "floating point"
    result = {"samples": samples, "sample_rate": rate, "device": options.device, "format": format}
    return result | {"files": files}, (
        f"{samples:,} samples at {rate:,.10g} Hz ({samples / rate:.4g} s) from {maker}, "
        f"written to {iq_files.spell(files)}"
    )


def _write_chips(
    options: Options, transmission: Transmission, sources: list[str]
) -> tuple[dict[str, Any], str]:
    from cpmss import InputError
    from cpmss.recordings.streams import open_output

    if options.device or options.format:
        raise InputError("--chips writes no samples; leave --device and --format out")
    iq_files.check_outputs(options, [options.output], sources)
    rows = transmission.chips(invert=options.chips == "one-high")
    with open_output(options.output) as file:
        sizes = [file.write(row) for row in rows]
    result = {"samples": 0, "chip_bytes": sizes, "files": [options.output]}
    last = f", and {sizes[-1]:,} for the last" if sizes[-1] != sizes[0] else ""
    return result, (
        f"{sizes[0]:,} bytes of chips each{last}, written to {iq_files.spell([options.output])}\n"
        f"Send them highest bit first as 2-FSK, with a deviation of ±{options.chip_rate / 4:,.10g} "
        "Hz. No such radio has been tried."
    )
