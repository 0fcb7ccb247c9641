"""Packets lost from senders that move, settle and drift, and the limits of each SF.

Run it as `python benchmarks/packet_senders.py [targets|limits]`. It fails if a row loses more than
it may. `steady --against FOLDER` compares sensitivity with that of another checkout.

In `targets`, each packet has the stated error at its full size, up or down, and draws its others
from the steady ranges. At 868 MHz a walker makes about 4 Hz of Doppler shift, and a car at 50 or
120 km/h makes 40 or 100 Hz. In `limits`, every carrier is on the edge of the default range. Half of
the packets have the clock and the drift at their limits and an Eb/N0 of 10 dB, and half have the
highest speed and 20 dB.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from cpmss import StreamChannel
from cpmss.fixed.search_spec import default_offset
from cpmss.packet import PacketFormat
from cpmss.packet.receiver.ranges import widest_search
from cpmss.sim import PacketPoint, PacketScenario, per
from cpmss.sim.packets import reference_channel
from cpmss_cli.console import table

CHIP_RATE, BANDS, LIGHT_KMH = 125e3, (433e6, 868e6), 299_792_458 * 3.6
#: The SF, the channel's changes, Eb/N0 in dB, the share that may be lost, and the packets to send.
TARGETS = (
    (7, {"doppler": 10}, 15, 0.06, 600),
    (7, {"doppler": 40}, 15, 0.02, 400),
    (7, {"doppler": 100}, 15, 0.02, 300),
    (7, {"doppler": 10}, 25, 0.01, 400),
    (7, {"doppler": 40}, 25, 0.01, 300),
    (7, {"doppler": 100}, 25, 0.01, 300),
    (7, {"settling": 500, "settling_time": 0.01}, 8, 0.02, 200),
    (7, {"settling": 500, "settling_time": 0.05}, 8, 0.02, 200),
    (7, {"clock_ppm": 300}, 8, 0.02, 200),
    (10, {"doppler": 10}, 25, 0.01, 100),
    (10, {"settling": 200, "settling_time": 0.01}, 8, 0.02, 100),
    (10, {"settling": 200, "settling_time": 0.05}, 8, 0.02, 100),
    (10, {"drift": 300}, 8, 0.02, 100),
    (10, {"clock_ppm": 100}, 8, 0.02, 100),
    (12, {"drift": 20}, 8, 0.02, 50),
)
#: What the receiver follows: the clock in chips a symbol and at most, the drift in symbol rates a
#: symbol, and the Doppler shift in symbol rates.
SLIP, MAX_PPM, DRIFT, DOPPLER = 0.1, 1000, 0.02, 0.25
STEADY_LEVELS, STEADY_PACKETS = (2.0, 2.5), 150
STEADY_PROGRAM = f"""
from cpmss.sim import PacketScenario, per
count = {STEADY_PACKETS}
points = per(PacketScenario(), {STEADY_LEVELS}, min_errors=count, max_packets=count, workers=1)
print([point.lost for point in points])
"""


@dataclass(frozen=True)
class AtLimits(StreamChannel):
    """Each sender has the `full` errors at their limits, up or down, and draws the others."""

    full: tuple[str, ...] = ()

    def draw(self, rng: np.random.Generator | int = 0) -> StreamChannel:
        rng = np.random.default_rng(rng)
        ends = {name: getattr(self, name) * rng.choice([-1, 1]) for name in self.full}
        return replace(super().draw(rng), **ends)

    def __post_init__(self) -> None:
        """Its values are those of a channel that has been checked."""


def measure(sf: int, changes: dict[str, float], ebn0_db: float, packets: int) -> PacketPoint:
    """Over the reference channel with these changes, each at its full size."""
    full = tuple(name for name in changes if name not in ("doppler", "settling_time"))
    channel = AtLimits(**asdict(replace(reference_channel(sf), **changes)), full=full)
    scenario = PacketScenario(PacketFormat(sf), channel=channel)
    (point,) = per(scenario, ebn0_db, min_errors=packets, max_packets=packets, workers=1)
    print(sf, changes, ebn0_db, point.lost, packets, point.wrong, file=sys.stderr, flush=True)
    return point


def targets() -> bool:
    rows = []
    for sf, changes, ebn0_db, share, packets in TARGETS:
        p = measure(sf, changes, ebn0_db, packets)
        name = ", ".join(f"{key} {value:g}" for key, value in changes.items())
        met = "met" if p.per <= share and not p.wrong else "MISSED"
        rows.append([sf, name, ebn0_db, p.lost, packets, f"{p.ci_high:.1%}", f"{share:.0%}", met])
    print(table(["SF", "channel", "Eb/N0", "lost", "of", "95% up to", "may lose", ""], rows))
    return all(row[-1] == "met" for row in rows)


def limits() -> bool:
    """For each SF: what it allows, and the losses of a sender at those limits."""
    rows, lost, sent = [], 0, 0
    for sf in range(5, 13):
        chips, packets = 2**sf - 1, max(4, 2 ** (12 - max(sf, 7)))
        rate, ppm = CHIP_RATE / chips, min(MAX_PPM, SLIP / chips * 1e6)
        usual, widest = default_offset(sf) * CHIP_RATE, widest_search([sf]) * CHIP_RATE
        drift, doppler = DRIFT * rate**2, DOPPLER * rate
        drifting = {"carrier_offset": usual, "clock_ppm": ppm, "drift": min(drift, 2e4)}
        moving = {"carrier_offset": usual, "clock_ppm": usual / BANDS[0] * 1e6, "doppler": doppler}
        points = measure(sf, drifting, 10, packets), measure(sf, moving, 20, packets)
        lost, sent = lost + sum(p.lost + p.wrong for p in points), sent + 2 * packets
        # One crystal sets both the carrier and the clock.
        crystals = [f"{min(hz / band * 1e6, ppm):.1f}" for hz in (usual, widest) for band in BANDS]
        speeds = [f"{doppler / band * LIGHT_KMH:.0f}" for band in BANDS]
        rows.append(
            [sf, *crystals, *speeds, f"{ppm:.0f}", f"{drifting['drift']:.0f}",
             f"{points[0].lost} and {points[1].lost} of {packets}"]
        )  # fmt: skip
    header = ["SF", "ppm 433", "868", "widest 433", "868", "km/h 433", "868", "clock", "Hz/s"]
    print(table([*header, "lost, drifting and moving"], rows))
    return lost <= 0.02 * sent


def steady(against: Path) -> bool:
    """Both receivers get the same packets in the same noise."""
    own, other = (
        json.loads(subprocess.check_output([sys.executable, "-c", STEADY_PROGRAM], env=env))
        for env in (os.environ, os.environ | {"PYTHONPATH": str(against / "model")})
    )
    slope = math.log(other[0] / other[1]) / (STEADY_LEVELS[1] - STEADY_LEVELS[0])
    worse = math.log(sum(own) / sum(other)) / slope
    print(f"Lost of {STEADY_PACKETS} at {STEADY_LEVELS} dB: {own} here, {other} there.")
    print(f"This receiver needs {worse:+.2f} dB more.")
    return worse <= 0.1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("targets", "limits", "steady"))
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    if options.part == "steady":
        if not (options.against and (options.against / "model/cpmss").is_dir()):
            parser.error("steady needs --against, with the folder of another checkout")
        return int(not steady(options.against))
    parts = [part for part in (targets, limits) if options.part in (None, part.__name__)]
    return int(not all([part() for part in parts]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
