"""Packets into a recording or a pipe."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from ..device.modem import Modem
from ..packet.transmitter import Transmission
from ..recordings import write_blocks
from ..recordings.metadata import PACKET_NAMESPACE, PACKET_VERSION
from ..recordings.names import META
from .running import Progress, counted


def write_packets(
    path: str | os.PathLike[str],
    transmission: Transmission,
    format: str | None = None,
    *,
    modem: Modem | None = None,
    progress: Progress = None,
) -> tuple[str, ...]:
    """Write a recording whose I and Q stay within ±1, and return the paths written.

    `progress` is called with the samples done, and their total.
    """
    scale = np.float32(1 / transmission.peak(modem))
    blocks = (
        (block.view(np.float32) * scale).clip(-1, 1).view(np.complex64)
        for block in counted(transmission.blocks(modem), transmission.samples, progress)
    )
    extension = {"name": PACKET_NAMESPACE, "version": PACKET_VERSION, "optional": True}
    fields = {
        "core:extensions": [extension],
        f"{PACKET_NAMESPACE}:chip_rate": float(transmission.chip_rate),
        f"{PACKET_NAMESPACE}:sf": transmission.format.sf,
    }
    # Metadata that an earlier recording left beside the file is brought up to date with it.
    beside = Path(os.fspath(path) + META).is_file()
    return write_blocks(
        path, blocks, transmission.samples, format, sample_rate=transmission.sample_rate,
        description="cpmss packets" if beside else None, extension_fields=fields,
    )  # fmt: skip
