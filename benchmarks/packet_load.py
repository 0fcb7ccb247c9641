"""Packets received against the load, when many senders share one channel at random times.

Run it as `python benchmarks/packet_load.py --plot FILE`. The load is how many packets are on the
air at once, on average. They have 32 bytes at SF 7, and an Eb/N0 of 15 dB.

Each load gets one scene, six packets long, of which the middle half is counted. The receiver
decodes a crowd from its quieter ends inwards, so an endless crowd may fail at a lower load.
"""

from __future__ import annotations

import argparse

import numpy as np

from cpmss.packet import receive, transmit
from cpmss.report.charts import Curve, Panel, draw
from cpmss.report.plots import save_plot
from cpmss.sim import PacketScenario

LOADS, EBN0_DB = (4, 16, 24, 32, 40, 52, 72), 15
#: The air times over which packets start, and those at each end whose packets do not count.
SPAN, EDGE = 6, 1.5


def scene(load: int) -> tuple[int, int, int]:
    """The packets that count, those of them received, and payloads that were never sent."""
    s, rng = PacketScenario(), np.random.default_rng([load, 0])
    assert s.channel is not None
    starts = rng.uniform(0, SPAN, load * SPAN)
    sent = [rng.bytes(s.payload_bytes) for _ in starts]
    total = s.channel.crowd(list(map(transmit, sent)), starts * s.air_time, s.sample_rate, rng)
    samples = s.channel.capture(total, s.sample_rate, s.snr_db(EBN0_DB), rng, bandwidth=s.chip_rate)
    heard = {packet.payload for packet in receive(samples)}
    counted = {each for each, at in zip(sent, starts, strict=True) if EDGE < at < SPAN - EDGE}
    return len(counted), len(counted & heard), len(heard - set(sent))


def curve() -> Curve:
    shares = []
    for load in LOADS:
        count, received, wrong = scene(load)
        print(f"load {load}: {received} of {count} received, {wrong} wrong", flush=True)
        shares.append(100 * received / count)
    return Curve("equal powers", "simulation", LOADS, shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE")
    plot = parser.parse_args().plot
    curves = [curve()]
    if plot:
        axes = "Packets on the air at once, on average", "Packets received, %"
        title = f"Many senders at SF 7: 32 bytes each, at an Eb/N0 of {EBN0_DB} dB"
        save_plot(draw([Panel(title, *axes, curves, {"ylim": (-2, 102)})]), plot)


if __name__ == "__main__":
    main()
