"""The front end's figures in `docs/radio-ports.md`. Each part fails if it misses its target.

python benchmarks/front_end.py area clock loss response
"""

from __future__ import annotations

import argparse
import logging
import sys

import numpy as np
from scipy.signal import oaconvolve

from cpmss.fixed.front_end import PASSBAND, STOPBAND, BitTrueFrontEnd, FrontEndSettings
from cpmss.packet import PacketFormat
from cpmss.packet.format.frame import Frame
from cpmss.packet.transmitter import evaluate
from cpmss_cli.console import table
from cpmss_rtl.regression.front_end_top import NAME, front_end_verilog
from cpmss_rtl.tools.synthesis import ecp5_timing, xc7_area

#: Samples a chip.
RATES = (4, 4.28, 5.7, 8.192, 16.664, 64)
#: The converter's bits, and the RMS of its noise in steps. The last three are so quiet that
#: rounding to 16 bits shows.
CONVERTERS = ((8, 1), (12, 3), (16, 64), (12, 2), (12, 1), (16, 8))
DC = 9.321 - 5.117j


def area() -> bool:
    found = xc7_area(front_end_verilog(), NAME)
    print(found)
    return found.luts <= 1500 and found.dsps <= 12 and found.brams <= 6


def clock() -> bool:
    path = ecp5_timing(front_end_verilog(), NAME)
    assert path
    print(f"ECP5, routed: {1000 / path.ns:.0f} MHz, through {' > '.join(path.steps)}")
    return 1000 / path.ns >= 140


def through(settings: FrontEndSettings, signal: np.ndarray) -> np.ndarray:
    words = np.rint(signal.view(float)).reshape(-1, 2).astype(np.int16)
    return BitTrueFrontEnd(settings).push(words) @ [1, 1j]


def loss_db(rate: float, bits: int, noise: float, centre: float, carrier: float) -> float:
    """In a correlator's SNR: the share of its output that an ideal one's does not explain."""
    rng = np.random.default_rng(0)
    frame = Frame.of(PacketFormat(), [rng.bytes(64)])

    def packet(count: int, per_chip: float, offset: float) -> np.ndarray:
        times = np.arange(count) / per_chip
        return evaluate(frame, times) * np.exp(2j * np.pi * offset * times)

    def correlations(products: np.ndarray, per_chip: float) -> np.ndarray:
        sums = oaconvolve(products, np.hanning(round(125 * per_chip) + 1), "valid")
        chosen = sums[np.rint(np.arange(2500, frame.chips - 200, 32) * per_chip).astype(int)]
        return (chosen - chosen.mean()) / chosen.std()

    sent = packet(int(frame.chips * rate), rate, centre + carrier)
    heard = noise * (rng.normal(size=2 * sent.size).view(complex) + sent / np.sqrt(rate))
    heard = np.rint((heard + DC).view(float)).view(complex)
    out = through(FrontEndSettings.of(rate, 1, centre, bits), heard)
    ours = correlations(out * packet(out.size, 4, carrier).conj(), 4)
    best = correlations((heard - DC) * sent.conj(), rate)
    return float(-20 * np.log10(abs(np.vdot(ours, best)) / ours.size))


def loss() -> bool:
    """The worst of a packet on the DC notch, one Rc/4 from it, and one in another channel."""
    places = ((0, 0), (0, 0.25), (0.6, -0.25))
    losses = np.array([
        [max(loss_db(rate, *converter, *place) for place in places) for rate in RATES]
        for converter in CONVERTERS
    ])  # fmt: skip
    rows = [[*c, *(f"{x:.3f}" for x in row)] for c, row in zip(CONVERTERS, losses, strict=True)]
    print(table(["bits", "noise", *map(str, RATES)], rows))
    return bool(losses[:3].max() < 0.05)


def response() -> bool:
    def gain_db(rate: float, frequency: float) -> float:
        tone = 30_000 * np.exp(2j * np.pi * frequency / rate * np.arange(int(200 * rate)))
        out = through(FrontEndSettings.of(rate, 1), tone)[40:]
        return float(10 * np.log10(np.mean(np.abs(out) ** 2) / 30_000**2 + 1e-12))

    passed = np.array([[gain_db(r, f) for f in np.linspace(0.05, PASSBAND, 20)] for r in RATES])
    stopped = [max(gain_db(r, f) for f in np.linspace(STOPBAND, r / 2, 100)) for r in RATES]
    rows = zip(RATES, np.abs(passed).max(axis=1).round(2), np.round(stopped, 1), strict=True)
    print(table(["samples a chip", "ripple, dB", "stopband, dB"], [list(row) for row in rows]))
    return max(stopped) < -55


if __name__ == "__main__":
    parts = {part.__name__: part for part in (area, clock, loss, response)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    met = [parts[name]() for name in parser.parse_args().parts]
    sys.exit(not all(met))
