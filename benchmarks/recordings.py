"""Time and peak memory of `cpmss modulate` and `cpmss detect` as recordings grow.

Each measurement has a new process, which first runs the command on a tiny file, so that imports
are not timed. Times are processor time, user and system, which other work on the machine disturbs
less than it does the wall clock. The files are temporary. Linux only.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import multiprocessing
import os
import random
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from cpmss_cli.console import table
from cpmss_cli.main import main as cpmss

#: Bytes a sample, by extension.
FORMATS = {"cf32": 8, "wav": 4, "sigmf-meta": 8, "sigmf": 8}
#: Samples a payload byte on the default link: two symbols of 252.
SAMPLES_PER_BYTE = 504


def measure(warm_up: list[str], command: list[str]) -> tuple[float, float]:
    """The seconds that `command` takes, and the peak resident megabytes of this process."""
    for arguments in (warm_up, command):
        start = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            if cpmss(arguments):
                raise RuntimeError(f"cpmss {' '.join(arguments)} failed")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return time.process_time() - start, peak


def round_trip(extension: str, payload_bytes: int, device: str) -> list[tuple[float, float]]:
    """The cost of modulating a payload, and of detecting it again."""
    payload, costs = random.Random(0).randbytes(payload_bytes), []
    with tempfile.TemporaryDirectory() as folder:
        tiny, full = Path(folder, "tiny"), Path(folder, "full")
        tiny.with_suffix(".in").write_bytes(payload[:8])
        full.with_suffix(".in").write_bytes(payload)
        for name, source, target in (("modulate", "in", extension), ("detect", extension, "out")):
            commands = [
                [name, f"{stem}.{source}", "-o", f"{stem}.{target}", "--device", device]
                for stem in (tiny, full)
            ]
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                costs.append(process.submit(measure, *commands).result())
        if full.with_suffix(".out").read_bytes() != payload:
            raise SystemExit(f"the {extension} recording did not return its payload")
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=100, help="the smaller size")
    parser.add_argument("--device", default="model")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sizes = options.megabytes, 10 * options.megabytes

    rows = []
    for extension, sample_bytes in FORMATS.items():
        payloads = [size * 10**6 // (sample_bytes * SAMPLES_PER_BYTE) for size in sizes]
        runs = [round_trip(extension, size, options.device) for size in payloads]
        for name, small, large in zip(("modulate", "detect"), *runs, strict=True):
            times = [f"{value:.1f}" for value in (small[0], large[0], large[0] / small[0])]
            rows.append([f".{extension}", name, *times, f"{small[1]:.0f}", f"{large[1]:.0f}"])
    header = ["file", "command", *(f"s at {size} MB" for size in sizes), "ratio"]
    print(table([*header, *(f"peak MB at {size} MB" for size in sizes)], rows))


if __name__ == "__main__":
    main()
