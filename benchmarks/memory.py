"""The peak resident memory of each on-board command, on the links that need the most.

Run it as `python benchmarks/memory.py`. It fails if a command passes the limit. `--quick` runs
the part that `make verify` does.

Each command has one worker, and the bit-true model as its device. On a board, the driver's buffers
and pynq come on top.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

#: What a PYNQ-Z2's 512 MB leave beside the system.
LIMIT_MB = 350
NOMA = "--scheme cim --users 4 --ibo 3 --channel rayleigh"
OFFSETS = "--carrier-offset 0.001 --phase-noise 1 --timing-offset 0.1"
LARGEST = "--sf 12 --index-bits 10"
LONG_BLOCK = "--sf 12 --index-bits 2 --pilot-interval 1023"
RUN = "run --device model"
BER = "ber --ebn0 4 --min-errors 1e12 --workers 1"
PAPR = "papr --frames 2 --probability 0.5 --workers 1"
#: In order, since `detect` reads what the command before it wrote.
QUICK = (
    f"{RUN} {LARGEST} --symbols 100",
    f"{RUN} {LONG_BLOCK} {NOMA} --users 2 {OFFSETS} --symbols 1023",
    f"modulate payload --device model {LARGEST} -o largest",
    "detect largest --device model",
    f"record {LONG_BLOCK} {NOMA} {OFFSETS} --user 2 --symbols 1023 -o long",
    "detect long --device model",
    f"{BER} {LARGEST} {NOMA} --max-symbols 40",
    f"{BER} {LONG_BLOCK} {NOMA} --users 2 {OFFSETS} --method samples --max-symbols 1023",
)
OTHERS = (
    RUN,
    f"{RUN} {LARGEST} --oversampling 8 {NOMA} {OFFSETS} --symbols 40",
    f"{RUN} {LARGEST} --oversampling 1 --pilot-interval 1023 {NOMA} --users 2 --symbols 1023",
    f"bench --device model {LARGEST} --scheme cim --users 2 --sizes 32 --seconds 0",
    f"{BER} --max-symbols 1e5",
    f"{BER} --max-symbols 1e7",
    f"{BER} {LARGEST} --scheme cim-srrc --max-symbols 40",
    f"{BER} {LARGEST} --oversampling 1 --pilot-interval 1023 {NOMA} --max-symbols 1023",
    f"{BER} --sf 12 --index-bits 8 --oversampling 32 --scheme im-sep --users 4 --max-symbols 16",
    f"{BER} --sf 12 --oversampling 32 --pilot-interval 1 {NOMA} {OFFSETS} --max-symbols 24",
    f"{PAPR} {LARGEST} --scheme cim --users 4 --pilot-interval 1 --frame-symbols 256",
    f"{PAPR} {LARGEST} --scheme cim-srrc --users 4 --frame-symbols 256",
    f"{PAPR} --sf 12 --oversampling 1 --scheme dsss --memory 4 --users 4 --frame-symbols 1024",
)


def peak_mb(command: str, folder: str, statuses: tuple[int, ...] = (0,)) -> float:
    arguments = [sys.executable, "-m", "cpmss_cli", *command.split()]
    with tempfile.TemporaryFile("w+") as log:
        child = subprocess.Popen(arguments, cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        if os.waitstatus_to_exitcode(status) not in statuses:
            log.seek(0)
            sys.exit(f"cpmss {command} failed:\n{log.read()}")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> int:
    peaks = []
    print("peak MB  cpmss")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "payload").write_bytes(bytes(range(100)))
        for command in QUICK if "--quick" in sys.argv else QUICK + OTHERS:
            peaks.append(peak_mb(command, folder))
            print(f"{peaks[-1]:7.0f}  {command}", flush=True)
    return int(max(peaks) > LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
