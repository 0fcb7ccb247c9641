"""Time and peak memory of `cpmss modulate` and `cpmss detect` as recordings grow.

Each command runs in a process of its own. Its start-up, measured on a one-byte payload, is left
out of the time ratio. The files go in the temporary folder, and are deleted. Linux only.
"""

from __future__ import annotations

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cpmss_cli.console import table

#: Bytes a sample, by extension.
FORMATS = {"cf32": 8, "wav": 4, "sigmf-meta": 8, "sigmf": 8}
#: Samples a payload byte on the default link: two symbols of 252.
SAMPLES_PER_BYTE = 504


def measure(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak resident megabytes of one cpmss command."""
    command = [sys.executable, "-m", "cpmss_cli", *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def round_trip(extension: str, payload_bytes: int, device: str) -> list[tuple[float, float]]:
    payload = random.Random(0).randbytes(payload_bytes)
    with tempfile.TemporaryDirectory() as folder:
        sent, recording, found = (Path(folder, name) for name in ("in", f"x.{extension}", "out"))
        sent.write_bytes(payload)
        costs = [
            measure("modulate", sent, "-o", recording, "--device", device),
            measure("detect", recording, "-o", found, "--device", device),
        ]
        if found.read_bytes() != payload:
            raise SystemExit(f"the {extension} recording did not return its payload")
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=100, help="the smaller size")
    parser.add_argument("--device", default="model")
    options = parser.parse_args()
    sizes = options.megabytes, 10 * options.megabytes

    rows = []
    for extension, sample_bytes in FORMATS.items():
        payloads = [size * 10**6 // (sample_bytes * SAMPLES_PER_BYTE) for size in sizes]
        runs = [round_trip(extension, size, options.device) for size in (1, *payloads)]
        for command, (start_up, _), small, large in zip(("modulate", "detect"), *runs, strict=True):
            ratio = (large[0] - start_up) / (small[0] - start_up)
            times = [f"{value:.1f}" for value in (start_up, small[0], large[0], ratio)]
            rows.append([extension, command, *times, f"{small[1]:.0f}", f"{large[1]:.0f}"])
    header = ["format", "command", "start-up s", *(f"{size} MB s" for size in sizes), "ratio"]
    print(table([*header, *(f"{size} MB peak MB" for size in sizes)], rows))


if __name__ == "__main__":
    main()
