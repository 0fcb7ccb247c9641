"""The burst receiver's speed on one core, and the peak memory of `cpmss receive`.

Speeds are seconds of signal in a second of processor time, from 8-bit samples at 1.024 MS/s and
125 kchip/s. Linux only. It fails if a median is under twice real time at SF 7, or over 300 MB.
"""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from memory import peak_mb
from scipy.linalg import hadamard
from threadpoolctl import threadpool_limits

from cpmss import StreamChannel
from cpmss.packet import BurstReceiver, PacketFormat, transmit
from cpmss.packet.receiver.search import HadamardSearcher
from cpmss.recordings.encoding import RAW
from cpmss_cli.console import table

RATE = 1.024e6
ROUNDS = 5


class MatrixSearcher(HadamardSearcher):
    """The same search, with one plain product by the real matrix of all shifts."""

    def __init__(self, sf: int, max_offset: float) -> None:
        super().__init__(sf, max_offset)
        self._matrix = hadamard(2**sf).astype(np.float32)

    def _prepare(self, rotations: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(rotations.T)

    def _correlate(self, pulses: np.ndarray, batches: list[np.ndarray]) -> Iterator[np.ndarray]:
        for rotations in batches:
            parts = (pulses[..., None] * rotations).view(np.float32)
            yield (self._matrix @ parts).view(np.complex64)


def signal(packets: int, gap: float, sf: int = 7, size: int = 32) -> np.ndarray:
    data = np.random.default_rng(0).bytes(size * packets)
    sent = transmit(data, PacketFormat(sf), sample_rate=RATE, packet_bytes=size, gap=gap)
    channel = StreamChannel(delay=0.05, carrier_offset=1e3, dc=0.1, bits=8)
    return channel.apply(sent, RATE, -10, bandwidth=125e3, tail=gap)


def speed(samples: np.ndarray, packets: int, sf: int = 7, **options: object) -> float:
    start = time.process_time()
    found = list(BurstReceiver(sf, sample_rate=RATE, **options).stream([samples]))
    seconds = time.process_time() - start
    if len(found) != packets:
        sys.exit(f"received {len(found)} packets of {packets}")
    return samples.size / RATE / seconds


def search_speed(kind: type[HadamardSearcher], sf: int, offset: float) -> float:
    samples = np.random.default_rng(0).standard_normal(2**19, np.float32).view(np.complex64)
    searcher, start = kind(sf, offset), time.process_time()
    for block in samples.reshape(-1, 2**13):
        searcher.push(block)
    return samples.size / 5e5 / (time.process_time() - start)


def speeds() -> bool:
    sparse = signal(5, 0.864)
    speed(signal(1, 0), 1)  # imports and tables
    noise = StreamChannel(dc=0.1, bits=8).capture(np.zeros(int(10 * RATE)), RATE, 0)
    own = {
        "SF 7, noise alone": partial(speed, noise, 0),
        "SF 7, a packet a second": partial(speed, sparse, 5),
        "SF 7, packets back to back": partial(speed, signal(30, 0), 30),
    }
    by_matrix = partial(speed, sparse, 5, searcher=MatrixSearcher)
    others = {"SF 7, a packet a second, matrix search": by_matrix}
    for sf in (5, 8, 10, 12):
        others[f"SF {sf}, one packet"] = partial(speed, signal(1, 2, sf), 1, sf)
    for sf, offset in ((7, 1 / 4), (10, 1 / 16)):
        for kind in (HadamardSearcher, MatrixSearcher):
            others[f"SF {sf}, {kind.__name__} alone"] = partial(search_speed, kind, sf, offset)
    cases = own | others
    # In turns, so that a slow spell of the machine falls on all cases alike.
    rounds = np.sort([[case() for case in cases.values()] for _ in range(ROUNDS)], axis=0)
    found = dict(zip(cases, rounds[[0, ROUNDS // 2, -1]].T, strict=True))
    rows = [[name, *(f"{value:.2f}" for value in values)] for name, values in found.items()]
    print(table(["× real time", "least", "median", "most"], rows))
    return min(found[name][1] for name in own) >= 2


def write_files(folder: str) -> None:
    short = RAW["cu8"].encode(signal(5, 0.864))
    Path(folder, "short.cu8").write_bytes(short)
    with Path(folder, "long.cu8").open("wb") as file:
        file.writelines([short] * 10)
    Path(folder, "sf12.cu8").write_bytes(RAW["cu8"].encode(signal(1, 0, 12, 255)))


def memory() -> bool:
    cases = {
        "SF 7, 5 s": "short.cu8",
        "SF 7, 50 s": "long.cu8",
        "SF 12, 255 bytes": "sf12.cu8 --sf 12",
        "SF 5 to 12 at once": "short.cu8 --sf 5,6,7,8,9,10,11,12",
    }
    with tempfile.TemporaryDirectory() as folder:
        # A child starts with its parent's peak, so this process must stay small.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_files, folder).result()
        peaks = {k: peak_mb(f"receive {v} --sample-rate {RATE}", folder) for k, v in cases.items()}
    print(table(["case", "peak MB"], [[name, f"{peak:.0f}"] for name, peak in peaks.items()]))
    return max(peaks.values()) < 300


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(not all([memory(), speeds()]))
