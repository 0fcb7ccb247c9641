"""The error rates of `docs/fabric-receiver.md`, from the receiver core's bit-true model.

python benchmarks/receiver_sensitivity.py noise fading traffic modes
python benchmarks/receiver_sensitivity.py interference --recordings FOLDER

Unless a row says otherwise, packets have 32 bytes at SF 7, and come through the reference channel
of `cpmss per` to an 8-bit radio at 1.024 MS/s. Each part fails if it misses its target.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cpmss.arrays import IQ
from cpmss.fixed.front_end import FrontEndSettings
from cpmss.fixed.receiver.core import BitTrueReceiver
from cpmss.fixed.receiver.spec import ReceiverSpec
from cpmss.fixed.receiver.words import parse
from cpmss.packet import PacketFormat, receive
from cpmss.packet.transmitter import CHIP_RATE
from cpmss.recordings import open_recording
from cpmss.sim.packets import PacketScenario, reference_channel
from cpmss_cli.console import table
from cpmss_rtl.regression.receiver_scenes import Sender, air, as_words, scene

RATIO, FORMAT = 1.024e6 / CHIP_RATE, PacketFormat()
SYMBOLS = FORMAT.symbols(32)
#: A case's name, what became of its payloads, and the share of them that must be received.
Case = tuple[str, Counter[str], float]
#: Each mode, with an Eb/N0 near that at which half of its packets are lost.
MODES = {
    PacketFormat(7): 2.4, PacketFormat(7, "im", "fast"): 2.6,
    PacketFormat(7, "cim"): 2.6, PacketFormat(7, "cim", "fast"): 3.0,
    PacketFormat(7, "noma"): 5.6, PacketFormat(7, "noma", "fast"): 6.2,
    PacketFormat(5): 3.0, PacketFormat(6): 2.6, PacketFormat(8): 2.4,
    PacketFormat(9): 2.4, PacketFormat(10): 2.4,
}  # fmt: skip
rng = np.random.default_rng(0)


def sender(
    ebn0_db: float, start: float = 0, format: PacketFormat = FORMAT, size: int = 32, **more: float
) -> Sender:
    """By default it starts after enough noise to fill the search's sums."""
    limits = replace(reference_channel(format.sf), **more)
    snr_db = PacketScenario(format, size).snr_db(ebn0_db)
    return Sender.drawn(rng, format, size, start or 16 + 4 * rng.random(), snr_db, limits)


def decoded(
    samples: IQ, sf: int = 7, ratio: float = RATIO, reach: float | None = None
) -> list[bytes]:
    spec = ReceiverSpec(sf, reach)
    model = BitTrueReceiver(spec, spec.settings(FrontEndSettings.of(ratio, 1)))
    return [packet.payload for packet in parse(model.receive(samples), sf)[0]]


def judged(senders: list[Sender], received: list[bytes]) -> Counter[str]:
    sent = {payload for each in senders for payload in each.payloads}
    right = len(sent.intersection(received))
    return Counter(sent=len(sent), received=right, wrong=len(received) - right)


def trials(plans: Iterable[list[Sender]]) -> Counter[str]:
    return sum((judged(plan, decoded(scene(plan, rng, RATIO))) for plan in plans), Counter())


def noise(options: argparse.Namespace) -> Iterator[Case]:
    for size, ebn0_db, count, share in ((32, 4.5, 400, 0.99), (255, 4.5, 30, 0.99)):
        plans = ([sender(ebn0_db, size=size)] for _ in range(round(count * options.scale)))
        yield f"{size} bytes at {ebn0_db} dB", trials(plans), share


def fading(options: argparse.Namespace) -> Iterator[Case]:
    plans = ([sender(15, doppler=40)] for _ in range(round(200 * options.scale)))
    yield "Rayleigh fading, 40 Hz, 15 dB", trials(plans), 0.95


def traffic(options: argparse.Namespace) -> Iterator[Case]:
    count = round(10 * options.scale)
    levels = {f"{db} dB": [db] * count for db in (5.5, 15, 25, 35, 45)}
    levels["5.5 to 45 dB at random"] = list(rng.uniform(5.5, 45, 2 * count))
    levels["45 and 5.5 dB in turn"] = [45, 5.5] * count
    for name, each in levels.items():
        plan = [sender(db, 1 + at * SYMBOLS * 1.00004) for at, db in enumerate(each)]
        yield f"back to back at {name}", trials([plan]), 1
    for others, share in ((1, 0.95), (3, 0)):
        plans = (
            [sender(12, 1 + SYMBOLS * start) for start in (0, *rng.random(others))]
            for _ in range(round(50 * options.scale / others))
        )
        yield f"{others + 1} overlapping at 12 dB", trials(plans), share


def interference(options: argparse.Namespace) -> Iterator[Case]:
    """Each recording is taken as 4 samples a chip, and repeated where it is too short."""
    for path in sorted(Path(options.recordings).glob("*.c[usf]*")):
        with open_recording(path) as recording:
            band = recording.read()
        band = band / (2 * np.abs(band).max())
        total = judged([], decoded(as_words(band), ratio=4))
        level = np.sqrt(np.mean(np.abs(band) ** 2)) * 10 ** (-10 / 20)
        for _ in range(round(20 * options.scale)):
            plan = [replace(sender(0), snr_db=0)]
            samples = air(plan, rng)
            under = band.take(rng.integers(band.size) + np.arange(samples.size), mode="wrap")
            total += judged(plan, decoded(as_words(under + level * samples), ratio=4))
        yield f"10 dB under {path.name}", total, 0.95


def modes(options: argparse.Namespace) -> Iterator[Case]:
    """The Eb/N0 at which half are lost: it falls after each packet received, and else rises.

    Both receivers get the same packets and noise, at 4 samples a chip, and search four bins each
    way. A NOMA packet counts only with both of its users.
    """
    for format, guess in MODES.items():
        reach, levels = 2 / 2**format.sf, np.full((1, 2), guess)
        total: Counter[str] = Counter()
        for number in range(8 + round(32 * options.scale)):
            sent = sender(0, format=format, carrier_offset=reach * CHIP_RATE)
            seed, steps = rng.integers(2**32), []
            for is_core, level in zip((True, False), levels[-1], strict=True):
                plan = [replace(sent, snr_db=sent.snr_db + level)]
                samples = scene(plan, np.random.default_rng(seed))
                if is_core:
                    received = decoded(samples, format.sf, 4, reach)
                    total += judged(plan, received)
                else:
                    found = receive(samples @ [1, 1j], format.sf, max_offset=reach * CHIP_RATE)
                    received = [each.payload for each in found]
                steps.append(-1 if set(sent.payloads) <= set(received) else 1)
            levels = np.vstack([levels, levels[-1] + np.array(steps) * (0.2 + 0.2 * (number < 6))])
        core, ideal = levels[8:].mean(axis=0)
        name = f"SF {format.sf}, {format.scheme}, {format.code_rate}"
        yield f"{name}: {core:.2f} dB, and {ideal:.2f} in floating point", total, 0


def main() -> bool:
    parts = {part.__name__: part for part in (noise, fading, traffic, interference, modes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument(
        "--recordings", metavar="FOLDER", help="of .cu8, .cs8, .cs16 or .cf32 files"
    )
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of packets")
    options, rows = parser.parse_args(), []
    if "interference" in options.parts and not options.recordings:
        parser.error("interference needs --recordings")
    for part in options.parts:
        for name, total, share in parts[part](options):
            met = total["received"] >= share * total["sent"] and not total["wrong"]
            counts = [total[key] for key in ("sent", "received", "wrong")]
            rows.append([name, *counts, "MISSED" if not met else "met" if share else ""])
            print(*rows[-1], file=sys.stderr)
    print(table(["case", "sent", "received", "wrong or twice", "target"], rows))
    return bool(rows) and all(row[-1] != "MISSED" for row in rows)


if __name__ == "__main__":
    sys.exit(not main())
