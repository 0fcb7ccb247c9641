"""Packets lost in Rayleigh fading, beside LoRa's at rates 4/5 and 4/8. It needs the `lora` extra.

Run it as `python benchmarks/packet_fading.py --plot FILE`. All get 32 bytes at SF 7 and 125
kchip/s, through the same fading and noise, with no error of carrier or clock. LoRa is decoded
with hard decisions.
"""

from __future__ import annotations

import argparse

import lora

from cpmss import StreamChannel
from cpmss.intervals import binomial_interval
from cpmss.report.charts import Curve, Panel, draw
from cpmss.report.plots import save_plot
from cpmss.sim import PacketScenario, per

DOPPLERS, PACKETS = (10, 40, 100), 60
#: LoRa's receiver is slow when it fails, as it mostly does in fast fading.
LORA_PACKETS = {10: 60, 40: 20, 100: 20}
OWN_LEVELS, LORA_LEVELS = (6, 9, 12, 15), (12, 18, 24, 30)


def curve(label: str, levels: tuple[int, ...], lost: list[int], sent: int) -> Curve:
    print(
        f"  {label}:",
        *(f"{n} of {sent} at {db} dB;" for db, n in zip(levels, lost, strict=True)),
        flush=True,
    )
    low, high = zip(*(binomial_interval(n, sent) for n in lost), strict=True)
    return Curve(label, "simulation", levels, [n / sent for n in lost], low, high)


def panel(doppler: int) -> Panel:
    print(f"Lost at a Doppler shift of {doppler} Hz")
    channel = StreamChannel(doppler=doppler)
    scenario = PacketScenario(channel=channel)
    points = per(scenario, OWN_LEVELS, min_errors=PACKETS, max_packets=PACKETS, workers=1)
    label = f"cpmss, {scenario.air_time * 1e3:.0f} ms"
    curves = [curve(label, OWN_LEVELS, [point.lost for point in points], PACKETS)]
    sent = LORA_PACKETS[doppler]
    for length in (5, 8):
        lost = [lora.lost(db, sent, "hard", 32, length, channel) for db in LORA_LEVELS]
        label = f"LoRa 4/{length}, {lora.air_time(32, length) * 1e3:.0f} ms"
        curves.append(curve(label, LORA_LEVELS, lost, sent))
    settings = {"yscale": "log", "ylim": (0.01, 1.1)}
    axes = "Eb/N0 in dB, over the whole packet", "Packets lost"
    return Panel(f"Doppler {doppler} Hz", *axes, curves, settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE")
    plot = parser.parse_args().plot
    panels = [panel(doppler) for doppler in DOPPLERS]
    if plot:
        save_plot(draw(panels, (4, 4)), plot)


if __name__ == "__main__":
    main()
