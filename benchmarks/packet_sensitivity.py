"""Packets lost against Eb/N0: the curve beside LoRa's, and one level for every SF and mode.

Run it as `python benchmarks/packet_sensitivity.py [curve|table]`. The curve needs the `lora` extra.
It fails if more than 1% are lost at a target's level.

Errors of carrier and clock are those of `reference_channel`. The curve is at 1.024 MS/s, and the
table at 4 samples a chip. The bit rate is the payload over the whole packet's time; for NOMA it
counts both users, and the two losses are the far user's and the near user's.
"""

from __future__ import annotations

import argparse
import sys

from cpmss.intervals import binomial_interval
from cpmss.packet import PacketFormat
from cpmss.report.charts import Curve, Panel, draw
from cpmss.report.plots import save_plot
from cpmss.sim import PacketPoint, PacketScenario, per
from cpmss_cli.console import table

#: Eb/N0 in dB, and the packets to send. The last is the target.
CURVE = ((2, 60), (2.5, 150), (3, 400), (3.5, 1000), (4.5, 1000))
LORA = ((6, 100), (7, 200), (7.5, 300), (8, 600), (8.5, 600), (9, 600))
#: The format, the payload's bytes, Eb/N0 in dB, and the packets to send.
TABLE = (
    # Where any of 400 is lost, 1% lies inside the interval, so the next level is run too.
    *((PacketFormat(sf), 32, 4.5, 400) for sf in (6, 12)),
    *((PacketFormat(sf), 32, level, 400) for sf in (5, 8, 9, 10, 11) for level in (4.5, 5.5)),
    *((PacketFormat(7), 255, level, 400) for level in (3.5, 4.5)),
    (PacketFormat(7, code_rate="fast"), 32, 4.5, 300),
    (PacketFormat(7, "cim"), 32, 4.5, 300),
    (PacketFormat(7, "cim", "fast"), 32, 5, 300),
    (PacketFormat(7, "noma"), 32, 7.5, 200),
)
HEADER = ["SF", "mode", "bytes", "bit/s", "ms", "Eb/N0", "SNR", "lost", "of", "95% up to", "wrong"]


def measure(scenario: PacketScenario, ebn0_db: float, packets: int, workers: int) -> PacketPoint:
    (point,) = per(scenario, ebn0_db, min_errors=packets, max_packets=packets, workers=workers)
    print(*row(scenario, point), sep="  ", file=sys.stderr, flush=True)  # progress
    return point


def row(scenario: PacketScenario, point: PacketPoint) -> list[object]:
    format = scenario.format
    return [
        format.sf, f"{format.scheme} {format.code_rate}", scenario.payload_bytes,
        f"{scenario.bit_rate:,.0f}", f"{scenario.air_time * 1e3:,.0f}", point.ebn0_db,
        f"{point.snr_db:.1f}", "+".join(map(str, point.lost_by_user)), point.packets,
        f"{point.ci_high:.1%}", point.wrong,
    ]  # fmt: skip


def curve(plot: str | None, workers: int) -> bool:
    import lora

    scenario = PacketScenario(sample_rate=1.024e6)
    points = [measure(scenario, *level, workers) for level in CURVE]
    print(table(HEADER, [row(scenario, point) for point in points]), flush=True)
    curves = [Curve.of_packets(f"cpmss, {scenario.air_time * 1e3:.0f} ms", points)]
    for mode, name in (("hard", "hard decisions"), ("chase", "Chase decoding")):
        counts = [(lora.lost(ebn0_db, packets, mode), packets) for ebn0_db, packets in LORA]
        label = f"LoRa, {name}, {lora.air_time(32) * 1e3:.0f} ms"
        levels = [ebn0_db for ebn0_db, _ in LORA]
        print(
            label,
            *(f"{x} dB: {n} of {of}" for x, (n, of) in zip(levels, counts, strict=True)),
            sep="; ",
        )
        low, high = zip(*(binomial_interval(*count) for count in counts), strict=True)
        curves.append(Curve(label, "simulation", levels, [n / of for n, of in counts], low, high))
    if plot:
        title = "32 bytes at SF 7 and 125 kchip/s; only cpmss has carrier and clock errors"
        panel = Panel(title, "Eb/N0 in dB, over the whole packet", "Packets lost", curves)
        save_plot(draw([panel]), plot)
    return points[-1].per <= 0.01


def modes(workers: int) -> bool:
    scenarios = [PacketScenario(format, size) for format, size, _, _ in TABLE]
    points = [measure(s, *level[2:], workers) for s, level in zip(scenarios, TABLE, strict=True)]
    print(table(HEADER, list(map(row, scenarios, points))))
    robust = (
        p for s, p in zip(scenarios, points, strict=True) if s.format == PacketFormat(s.format.sf)
    )
    return all(point.per <= 0.01 for point in robust)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("curve", "table"))
    parser.add_argument("--plot", metavar="FILE")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    met = options.part == "table" or curve(options.plot, options.workers)
    return int(not ((options.part == "curve" or modes(options.workers)) and met))


if __name__ == "__main__":
    sys.exit(main())
