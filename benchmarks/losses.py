"""What fixed point and pilots cost in Eb/N0 at BER 1e-3, for `docs/detector.md`.

    python benchmarks/losses.py default         fails if the default widths lose over 0.1 dB
    python benchmarks/losses.py widths PLOT     loss against input and template width
    python benchmarks/losses.py pilots          pilots against a known gain

A fixed-point loss is measured on the same noise as the floating-point receiver's BER, at the Eb/N0
where that is 1e-3: it is the ratio of their bit errors over the slope of the BER curve.

Each has its standard error. A pilot's loss is in floating point, with a pilot every 16 symbols, and
is good to about 0.05 dB in AWGN and 0.2 dB in fading. The pilots' own energy would add 0.26 dB.

Where the detector rounds, and so where a loss can come from:

- The input saturates. Correlating, undoing the symbol's turn and squaring are exact.
- Correlations are shifted into 16 bits. The shift is the least that fits a symbol whose every I and
  Q is at full scale with the template's sign; the regression sends that very symbol.
- The PSK points of the `ml` metric, and the borders between points, have 8 fraction bits.
- A stronger user is rebuilt as the gain times its amplitude, its PSK point, and its correlation
  with each codeword. Those products have 16, 17 and 17 bits, after shifts by 15, 14 and 10. The
  subtraction saturates at 16 bits.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

import cpmss
from cpmss import Channel, Core, FixedFormat, Link, ModelModem, Waveform, sim
from cpmss.device.modem import span_symbols
from cpmss.report.plots import new_plot, save_plot
from cpmss.report.text import describe
from cpmss.waveform.symbols import bit_errors
from cpmss_cli.console import progress, table

TARGET_BER = 1e-3
LIMIT_DB = 0.1
CIM = Waveform(index_bits=2, psk_bits=2)
AWGN, RAYLEIGH = Channel(), Channel("rayleigh")


@dataclass(frozen=True)
class Crossing:
    """Where a floating-point BER curve crosses the target, and its fall there in nepers a dB."""

    ebn0_db: float
    slope: float


def crossing(link: Link, channel: Channel, user: int) -> Crossing:
    def ber(levels: Sequence[float], errors: int) -> np.ndarray:
        points = sim.ber(
            sim.Scenario(link, channel), levels, min_errors=10**9,
            max_symbols=int(errors / TARGET_BER / link.waveform.symbol_bits), workers=1,
        )  # fmt: skip
        return np.array([max(point.users[user - 1].ber, 1e-7) for point in points])

    coarse = np.arange(0.0, 50, 2)
    middle = np.interp(
        -np.log(TARGET_BER), np.maximum.accumulate(-np.log(ber(coarse, 200))), coarse
    )
    levels = middle + np.array([-1, 0, 1]) * (0.5 if channel == AWGN else 2)
    fall, offset = np.polyfit(levels, np.log(ber(levels, 5000)), 1)
    return Crossing((np.log(TARGET_BER) - offset) / fall, -fall)


def fixed_losses(
    link: Link, channel: Channel, user: int, formats: Sequence[FixedFormat], symbols: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each format, the loss in dB and its standard error."""
    waveform, packet = link.waveform, span_symbols(link.waveform)
    modems = [ModelModem(Core(link, format)) for format in formats]
    at, rng = crossing(link, channel, user), np.random.default_rng(user)
    ideal, extra, variance = 0, np.zeros(len(formats)), np.zeros(len(formats))
    with progress(symbols, "symbols", describe(link)) as bar:
        for _ in range(symbols // packet):
            sent = rng.integers(2**waveform.symbol_bits, size=(link.users, packet))
            downlink = cpmss.modulate(link, sent)
            received, gains = channel.apply(waveform, downlink, at.ebn0_db, rng, user)
            base = bit_errors(sent[user - 1], cpmss.detect(link, received, gains, user).symbols)
            ideal += base.sum()
            for row, modem in enumerate(modems):
                found = modem.detect(received, gains, user).symbols
                difference = bit_errors(sent[user - 1], found) - base
                extra[row] += difference.sum()
                variance[row] += (difference**2).sum()
            bar.update(packet)
    return np.log1p(extra / ideal) / at.slope, np.sqrt(variance) / (ideal + extra) / at.slope


def default() -> int:
    cases = [
        (Link(Waveform(sf=3, index_bits=1)), AWGN, 2_000_000),
        (Link(), AWGN, 300_000),
        (Link(CIM), AWGN, 300_000),
        (Link(Waveform(sf=10, index_bits=8)), AWGN, 30_000),
        (Link(users=2), AWGN, 200_000),
        (Link(CIM, 3), AWGN, 200_000),
        (Link(users=4), AWGN, 200_000),
        (Link(replace(CIM, sf=8), 2), AWGN, 100_000),
        (Link(CIM, 2), RAYLEIGH, 1_000_000),
    ]
    rows, worst = [], -np.inf
    for link, channel, symbols in cases:
        cells = [""] * 2
        for column, user in enumerate(sorted({1, link.users})):
            (loss,), (error,) = fixed_losses(link, channel, user, [FixedFormat()], symbols)
            cells[column], worst = f"{loss:.3f} ± {error:.3f}", max(worst, loss)
        rows.append([describe(link), channel.fading, *cells])
    print(table(["link", "channel", "first user, dB", "last user, dB"], rows))
    return int(worst > LIMIT_DB)


def widths(path: str) -> int:
    inputs, templates = (4, 5, 6, 7, 8, 10, 12, 14, 16), (2, 3, 4, 5, 6, 8)
    formats = [FixedFormat(bits, 8) for bits in inputs] + [FixedFormat(12, t) for t in templates]
    figure, (left, right) = new_plot(2, size=(5.2, 4))
    ticks = (-0.1, -0.05, 0, 0.05, 0.1, 0.3, 1, 3, 10)
    for link, channel, symbols in (
        (Link(), AWGN, 150_000),
        (Link(CIM, 3), AWGN, 150_000),
        (Link(CIM, 2), RAYLEIGH, 400_000),
    ):
        loss, error = fixed_losses(link, channel, link.users, formats, symbols)
        name = f"{describe(link)}, {'AWGN' if channel == AWGN else 'Rayleigh'}"
        style = {"marker": "o", "markersize": 4, "capsize": 2, "label": name}
        left.errorbar(inputs, loss[: len(inputs)], error[: len(inputs)], **style)
        right.errorbar(templates, loss[len(inputs) :], error[len(inputs) :], **style)
        print(name, *(f"{value:.3f}" for value in loss))
    for axes, label in (
        (left, "input bits (8-bit template)"),
        (right, "template bits (12-bit input)"),
    ):
        axes.axhline(LIMIT_DB, color="gray", linestyle=":")
        axes.set_yscale("symlog", linthresh=LIMIT_DB)
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set(xlabel=label, ylabel="loss against floating point, dB", ylim=(-0.1, 20))
    right.legend(fontsize=8)
    figure.suptitle(
        "Bit-true model at BER 1e-3, last user; bars are one standard error", fontsize=10
    )
    save_plot(figure, path)
    return 0


def pilots() -> int:
    rows = []
    for link, channel in (
        (Link(CIM), AWGN),
        (Link(CIM), RAYLEIGH),
        (Link(replace(CIM, psk_bits=3)), AWGN),
        (Link(users=2), AWGN),
        (Link(CIM, 2), AWGN),
        (Link(CIM, 2), RAYLEIGH),
    ):
        piloted = replace(link, waveform=replace(link.waveform, pilot_interval=16))
        cells = [""] * 2
        for column, user in enumerate(sorted({1, link.users})):
            known, estimated = (crossing(each, channel, user) for each in (link, piloted))
            cells[column] = f"{estimated.ebn0_db - known.ebn0_db:.1f}"
        rows.append([describe(link), channel.fading, *cells])
    print(table(["link", "channel", "first user, dB", "last user, dB"], rows))
    return 0


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["default"]:
            sys.exit(default())
        case ["widths", plot]:
            sys.exit(widths(plot))
        case ["pilots"]:
            sys.exit(pilots())
        case _:
            sys.exit(__doc__)
