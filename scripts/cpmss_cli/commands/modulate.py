"""Turn a file of bytes into an IQ recording.

SigMF keeps the link's parameters and the payload's length, so detect then needs no options.
"""

from __future__ import annotations

from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from .. import console, devices, iq_files
from ..options import LINK, Option, Options

if TYPE_CHECKING:
    from cpmss import Link
    from cpmss.arrays import Complexes

MAX_PAYLOAD_BYTES = 2**28
#: A piece of this many bytes for each bit of a symbol is a whole number of symbols.
PIECE_BYTES = 2**12

OPTIONS = (
    Option("payload", "the bytes to send; - is a pipe", positional=True),
    *iq_files.WRITING,
    *LINK,
    *devices.OPTIONS,
)


def main(options: Options) -> int:
    import numpy as np

    from cpmss import InputError, Link
    from cpmss.recordings import Metadata, write_blocks
    from cpmss.recordings.names import META, output_format
    from cpmss.recordings.writer import plan_files
    from cpmss.report.text import describe
    from cpmss.waveform.symbols import air_length

    waveform = devices.device_link(options).waveform
    link = Link(waveform)
    if options.users > 1:
        raise InputError("modulate sends one user; give --users 1, or write NOMA with cpmss record")
    format = output_format(options.output, options.format)
    payload = _read_payload(options.payload)

    symbols = -(-8 * len(payload) // waveform.symbol_bits)
    samples = air_length(waveform, symbols) * waveform.symbol_samples
    # Metadata that record left beside the file is brought up to date with it.
    described = format == "sigmf" or Path(options.output + META).is_file()
    files = plan_files(options.output, format, samples, options.sample_rate, described)
    iq_files.check_outputs(options, files, [options.payload])
    metadata = Metadata(link, len(payload), gains=np.ones(1)) if described else None
    with closing(_modulate(options, link, payload, samples)) as blocks:
        write_blocks(
            options.output, blocks, samples, format,
            metadata=metadata, sample_rate=options.sample_rate,
        )  # fmt: skip

    if not metadata and symbols * waveform.symbol_bits // 8 > len(payload):
        console.warn(
            "the last symbol's padding fills a byte, and only SigMF stores the true length; "
            f"give detect --payload-bytes {len(payload)}"
        )
    device = devices.device_name(options)
    result = {
        "device": device,
        "link": link.to_dict(),
        "format": format,
        "files": files,
        "payload_bytes": len(payload),
        "symbols": symbols,
        "samples": samples,
    }
    lines = [
        describe(link),
        f"Modulator: {devices.label(device)}",
        f"{len(payload):,} bytes in {symbols:,} symbols; "
        f"{samples:,} samples written to {iq_files.spell(files)}",
    ]
    iq_files.report(options, files, result, "\n".join(lines))
    return 0


def _read_payload(path: str) -> bytes:
    from cpmss import InputError
    from cpmss.recordings.streams import open_input

    with ExitStack() as stack:
        source = open_input(stack, path)
        payload = source.read(MAX_PAYLOAD_BYTES + 1)
    if not payload:
        raise InputError(f"{source.name} is empty")
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"{source.name} is over the limit of 256 MiB; send it in parts")
    return payload


def _modulate(
    options: Options, link: Link, payload: bytes, samples: int
) -> Generator[Complexes, None, None]:
    """The device opens when the first block is asked for, so after the output has been checked."""
    from cpmss import to_symbols

    waveform = link.waveform
    step = PIECE_BYTES * waveform.symbol_bits
    pieces = (to_symbols(waveform, payload[at : at + step]) for at in range(0, len(payload), step))
    with devices.open_device(options, link) as modem, console.progress(samples, "samples") as bar:
        for block in modem.modulate_blocks(pieces, waveform):
            bar.update(block.size)
            yield block
