"""The Gaussian filter's spectrum beside plain MSK's, and what it costs the receiver.

python benchmarks/shaping.py [PLOT]
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.signal import welch

from cpmss.packet import transmit
from cpmss.report.plots import new_plot, save_plot
from cpmss.sim import PacketScenario, per
from cpmss_cli.console import table

FILTERS = (None, 0.5, 0.3)
SAMPLES_PER_CHIP = 16
#: Where about a third of the plain packets are lost, so that a tenth of a dB shows.
EBN0_DB, PACKETS = 2.3, 400
DATA = np.random.default_rng(0).bytes(320)


def packets(bt: float | None) -> np.ndarray:
    """Ten, with gaps, so that their ends count in the spectrum."""
    rates = {"chip_rate": 1, "sample_rate": SAMPLES_PER_CHIP}
    return transmit(DATA, packet_bytes=32, gap=1000, bt=bt, **rates).astype(complex)


def main() -> None:
    figure, (axes,) = new_plot()
    plain, rows = packets(None), []
    scenario = PacketScenario(max_offset=2000)
    scenario = replace(scenario, channel=replace(scenario.channel, carrier_offset=2000))
    for bt in FILTERS:
        name, sent = f"BT {bt}" if bt else "Plain MSK", packets(bt)
        hz, power = welch(sent, SAMPLES_PER_CHIP, "blackmanharris", 512, detrend=False,
                          return_onesided=False)  # fmt: skip
        order = np.argsort(hz)
        hz, share = hz[order], power[order] / power.sum()
        axes.plot(hz, 10 * np.log10(share / share.max()), label=name)
        width = np.diff(np.interp([0.005, 0.995], share.cumsum(), hz))[0]
        beside = 10 * np.log10(share[(hz > 1) & (hz < 3)].sum())
        match = abs(np.vdot(plain, sent)) / np.linalg.norm(plain) / np.linalg.norm(sent)
        loss = 20 * np.log10(max(1 / match, 1))
        (point,) = per(replace(scenario, bt=bt), EBN0_DB + loss, min_errors=PACKETS,
                       max_packets=PACKETS)  # fmt: skip
        rows.append([name, f"{width:.2f}", f"{beside:.0f}", f"{loss:.2f}", point.lost])
    lost = f"lost of {PACKETS} at {EBN0_DB} dB plus that"
    print(table(["", "99% width / Rc", "dBc, Rc to 3 Rc", "correlation lost, dB", lost], rows))
    axes.set(xlim=(-3, 3), xlabel="Frequency over the chip rate")
    axes.set(ylim=(-100, 5), ylabel="Power density, dB from its peak")
    axes.legend()
    if sys.argv[1:]:
        save_plot(figure, sys.argv[1])


if __name__ == "__main__":
    main()
