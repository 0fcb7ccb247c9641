"""The burst receiver on strong, adjoining and overlapping packets, real interference, and noise.

Run it as `python benchmarks/packet_stress.py FOLDER`, where the folder holds raw IQ recordings
with no cpmss packets in them. All packets are 32 bytes at SF 7. It fails if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cpmss import StreamChannel
from cpmss.packet import BurstReceiver, receive, transmit
from cpmss.recordings import open_recording
from cpmss.recordings.names import extension
from cpmss.sim import PacketScenario
from cpmss_cli.console import table

SCENARIO = PacketScenario()
CHIP_RATE, AIR_TIME = SCENARIO.chip_rate, SCENARIO.air_time
#: A case's name, the payloads sent and those received, and the share that must be.
Case = tuple[str, list[bytes], list[bytes], float]
rng = np.random.default_rng(0)


def arrive(delay: float, rate: float) -> tuple[bytes, np.ndarray]:
    """A random payload at power 1, from a sender with crystal errors of its own."""
    hz, drift, ppm = rng.uniform(-1, 1, 3) * (CHIP_RATE / 4, 100, 40)
    channel = StreamChannel(delay=delay, carrier_offset=hz, drift=drift, clock_ppm=ppm)
    payload = rng.bytes(32)
    return payload, channel.propagate(transmit(payload, sample_rate=rate), rate, rng, tail=0.002)


def scene(plan: list[tuple[float, float]], bits: int = 8) -> tuple[list[bytes], list[bytes]]:
    """Send a packet at each time and Eb/N0, to a radio at 1.024 MS/s."""
    rate, sent = 1.024e6, []
    total = np.zeros(int((max(plan)[0] + AIR_TIME + 0.01) * rate), np.complex64)
    for time, ebn0_db in plan:
        start = int(time * rate)
        payload, samples = arrive(time - start / rate, rate)
        total[start : start + samples.size] += samples * 10 ** (SCENARIO.snr_db(ebn0_db) / 20)
        sent.append(payload)
    samples = StreamChannel(dc=0.1, bits=bits).capture(total, rate, 0, rng, bandwidth=CHIP_RATE)
    return sent, [packet.payload for packet in receive(samples, sample_rate=rate)]


def joined(name: str, trials: list[tuple[list[bytes], list[bytes]]], share: float) -> Case:
    sent, received = ([p for each in side for p in each] for side in zip(*trials, strict=True))
    return name, sent, received, share


def own_packets() -> Iterator[Case]:
    levels = {f"back to back at {db} dB": [db] * 25 for db in (14.5, 24.5, 34.5, 44.5, 54.5)}
    levels["back to back, 4.5 to 54.5 dB at random"] = list(rng.uniform(4.5, 54.5, 50))
    levels["back to back, 54.5 and 4.5 dB in turn"] = [54.5, 4.5] * 25
    for name, each in levels.items():
        yield name, *scene([(at * AIR_TIME * 1.00004, db) for at, db in enumerate(each)]), 1
    for other in (12, 32):
        plans = [[(AIR_TIME, 12), (AIR_TIME * rng.uniform(0, 2), other)] for _ in range(100)]
        yield joined(f"overlapping at 12 and {other} dB", list(map(scene, plans)), 0.95)


def interference(folder: Path) -> Iterator[Case]:
    """Each recording is taken as 4 samples a chip, and repeated where it is too short."""
    paths = [path for path in sorted(folder.iterdir()) if extension(str(path))]
    if not paths:
        sys.exit(f"{folder} holds no recordings")
    trials, alone = [], []
    for path in paths:
        with open_recording(path) as recording:
            band = recording.read()
        alone += [packet.payload for packet in receive(band)]
        level = np.sqrt(np.mean(np.abs(band) ** 2) * 10 ** (-18 / 10))
        for _ in range(25):
            payload, samples = arrive(rng.uniform(0.02, 0.03), 4 * CHIP_RATE)
            under = band.take(rng.integers(band.size) + np.arange(samples.size), mode="wrap")
            trials.append(([payload], [p.payload for p in receive(under + level * samples)]))
    yield joined(f"18 dB under each of {len(paths)} recordings", trials, 0.95)
    yield "those recordings alone", [], alone, 1


def noise(seconds: int) -> Iterator[Case]:
    receiver, count = BurstReceiver(diagnose=False), int(8 * CHIP_RATE)
    blocks = (rng.standard_normal(count, np.float32).view(np.complex64) for _ in range(seconds))
    received = [packet.payload for packet in receiver.stream(blocks)]
    print(receiver.tally)
    yield f"{seconds} s of noise", [], received, 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--noise-seconds", type=int, default=600)
    options = parser.parse_args()
    rows = []
    for cases in (interference(options.folder), own_packets(), noise(options.noise_seconds)):
        for name, sent, received, share in cases:
            right = len(set(sent) & set(received))
            met = right >= share * len(sent) and right == len(received)
            rows.append([name, len(sent), right, len(received) - right, "met" if met else "MISSED"])
    print(table(["case", "sent", "received", "wrong or twice", "target"], rows))
    return int(any(row[-1] != "met" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
