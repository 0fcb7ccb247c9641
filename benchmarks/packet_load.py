"""Packets received against the load, when many senders share one channel at random times.

Run it as `python benchmarks/packet_load.py --plot FILE`. The load is how many packets are on the
air at once, on average. They have 32 bytes at SF 7, and an Eb/N0 of at least 15 dB.
"""

from __future__ import annotations

import argparse

import numpy as np

from cpmss.report.charts import Curve, Panel, draw
from cpmss.report.plots import save_plot
from cpmss.sim import PacketScenario, per

LOADS, SPREADS_DB, EBN0_DB, PACKETS = (1, 4, 8, 12, 16, 24), (0, 20), 15, 64


def curve(spread_db: float) -> Curve:
    label = f"powers spread over {spread_db} dB" if spread_db else "equal powers"
    rows = []
    for load in LOADS:
        scenario = PacketScenario(load=load, spread_db=spread_db)
        (p,) = per(scenario, EBN0_DB, min_errors=PACKETS, max_packets=PACKETS, workers=1)
        print(f"{label}, load {load}: {p.lost} of {p.packets} lost, {p.wrong} wrong", flush=True)
        rows.append((p.per, p.ci_high, p.ci_low))
    return Curve(label, "simulation", LOADS, *(100 - 100 * np.transpose(rows)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE")
    plot = parser.parse_args().plot
    curves = [curve(spread_db) for spread_db in SPREADS_DB]
    if plot:
        axes = "Packets on the air at once, on average", "Packets received, %"
        title = f"Many senders at SF 7: 32 bytes each, at an Eb/N0 from {EBN0_DB} dB"
        save_plot(draw([Panel(title, *axes, curves, {"ylim": (0, 102)})]), plot)


if __name__ == "__main__":
    main()
