"""Send random bits over the link, and check a device against the bit-true model.

Modulates, superposes the users, distorts, fades, adds noise and quantises; then compares every
result word with the model's, and each user's BER with the floating-point receiver's.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from .. import console, devices
from ..options import CHANNEL, LINK, SEED, Option, Options, sweep, whole

if TYPE_CHECKING:
    from cpmss.device.experiment import RunResult

OPTIONS = (
    Option("symbols", "symbols for each user at each Eb/N0", whole, 10_000, metavar="N"),
    Option("ebn0", "Eb/N0 in dB: 6, or 0,2,4, or 0:2:10", sweep, (6.0,), metavar="DB"),
    Option("plot", "draw BER against Eb/N0 in this .png, .svg or .pdf", metavar="FILE"),
    *LINK,
    *CHANNEL,
    *devices.OPTIONS,
    SEED,
)


def main(options: Options) -> int:
    from cpmss import run
    from cpmss.device.experiment import MAX_SYMBOLS
    from cpmss.errors import check_int
    from cpmss.report.text import describe, describe_channel

    from ..parameters import channel_from

    link, channel = devices.device_link(options), channel_from(options)
    # Refuse bad values before a device takes its time to build.
    check_int("symbols", options.symbols, 1, MAX_SYMBOLS)
    check_int("seed", options.seed, 0, 2**63 - 1)
    for ebn0_db in options.ebn0:
        channel.esn0(link.waveform, ebn0_db)
    if options.plot:
        from cpmss.report.plots import plot_format

        plot_format(options.plot)

    detection = devices.detection(options)
    total = options.symbols * len(options.ebn0)
    with devices.open_device(options, link) as modem, console.progress(total, "symbols") as bar:
        points = [
            run(
                modem, channel, ebn0_db, options.symbols,
                link=link, detection=detection, seed=options.seed, progress=bar.update,
            )
            for ebn0_db in options.ebn0
        ]  # fmt: skip

    device = devices.device_name(options)
    setting = f"{describe(link)}, {describe_channel(channel)}" + ", coherent ML" * (
        detection == "ml"
    )
    result = {
        "device": device,
        "link": link.to_dict(),
        "channel": asdict(channel),
        "detection": detection,
        "fingerprint": modem.core.fingerprint,
        "seed": options.seed,
        **_totals(points),
        "points": [{"ebn0_db": point.ebn0_db, **_totals([point])} for point in points],
    }
    lines = [setting, f"Detector: {devices.label(device)}", "", _table(points), ""]
    lines += _summary(result)
    if options.plot:
        _plot(points, setting, device, channel.eb_convention, options.plot)
        lines.append(f"Plot: {options.plot}")
    console.report(options.json, result, "\n".join(lines))
    return 1 if result["mismatches"] else 0


def _totals(points: list[RunResult]) -> dict[str, Any]:
    def add(rows: Any) -> dict[str, Any]:
        keys = ("bits", "bit_errors", "float_bit_errors", "mismatches", "clipped")
        sums = {key: sum(getattr(row, key) for row in rows) for key in keys}
        bits = sums["bits"]
        return sums | {
            "ber": sums["bit_errors"] / bits,
            "float_ber": sums["float_bit_errors"] / bits,
        }

    rates = [point.samples_per_clock for point in points if point.samples_per_clock]
    by_user = zip(*(point.users for point in points), strict=True)
    return {
        "symbols": sum(point.symbols for point in points),
        **add([user for point in points for user in point.users]),
        "samples_per_clock": min(rates, default=None),
        "users": [{"user": rows[0].user, **add(rows)} for rows in by_user],
    }


def _table(points: list[RunResult]) -> str:
    header = ["Eb/N0 dB", "mismatches"]
    for user in points[0].users:
        header += [f"user {user.user} BER", "float"]
    rows = []
    for point in points:
        rates = [f"{ber:.2e}" if ber else "0" for u in point.users for ber in (u.ber, u.float_ber)]
        rows.append([f"{point.ebn0_db:g}", point.mismatches, *rates])
    return console.table(header, rows)


def _summary(result: dict[str, Any]) -> list[str]:
    checked = result["symbols"] * len(result["users"])
    lines = [
        f"{result['mismatches']:,} of {checked:,} symbols differ from the bit-true model; "
        f"{result['clipped']:,} samples clipped. "
        f"Eb convention: {result['channel']['eb_convention']}."
    ]
    if result["samples_per_clock"]:
        clock = "clock" if result["device"] == "board" else "simulated clock"
        lines.append(f"{result['samples_per_clock']:.3f} samples per {clock}, DMA to DMA.")
    return lines


def _plot(points: list[RunResult], title: str, device: str, convention: str, path: str) -> None:
    from cpmss.report.plots import new_plot, save_plot

    figure, (axes,) = new_plot(size=(7.2, 4.4))
    points = sorted(points, key=lambda point: point.ebn0_db)
    x, nan = [point.ebn0_db for point in points], float("nan")
    source = {"virtual": "RTL on the virtual board", "board": "board", "model": "bit-true model"}
    for at, user in enumerate(points[0].users):
        rows, name = [point.users[at] for point in points], f"user {user.user}"
        ideal, found = [row.float_ber or nan for row in rows], [row.ber or nan for row in rows]
        axes.plot(x, ideal, "-", color=f"C{at}", label=f"{name}, floating point")
        axes.plot(x, found, "o", color=f"C{at}", mfc="none", label=f"{name}, {source[device]}")
    if not any(user.bit_errors or user.float_bit_errors for p in points for user in p.users):
        axes.set_ylim(1 / points[0].users[0].bits, 1)
        axes.text(0.5, 0.5, "no bit errors", ha="center", transform=axes.transAxes)
    axes.set(yscale="log", xlabel=f"Eb/N0 in dB ({convention} convention)", ylabel="BER")
    axes.set_title(title, fontsize=10, wrap=True)
    axes.legend()
    save_plot(figure, path)
