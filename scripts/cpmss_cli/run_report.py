"""The result of `cpmss run` as JSON, as text and as a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from cpmss.device.error_rate.counts import UserResult
from cpmss.device.error_rate.experiment import RunResult

from . import console

_COUNTS = (
    "bits", "bit_errors", "mismatches", "clipped", "samples", "host_samples", "checked_symbols",
)  # fmt: skip
#: A reuse factor from which the summary says that replays have taught little.
WASTEFUL_REUSE = 10


def totals(points: list[RunResult]) -> dict[str, Any]:
    rates = [point.samples_per_clock for point in points if point.samples_per_clock]
    by_user = zip(*(point.users for point in points), strict=True)
    return {
        "symbols": sum(point.symbols for point in points),
        **_add([user for point in points for user in point.users]),
        "samples_per_clock": min(rates, default=None),
        "users": [{"user": rows[0].user, **_add(rows)} for rows in by_user],
    }


def _add(rows: Sequence[UserResult]) -> dict[str, Any]:
    sums = {key: sum(getattr(row, key) for row in rows) for key in _COUNTS}
    bits, floats = (
        sums["bits"],
        [r.float_bit_errors for r in rows if r.float_bit_errors is not None],
    )
    return sums | {
        "float_bit_errors": sum(floats) if floats else None,
        "ber": sums["bit_errors"] / bits,
        "float_ber": sum(floats) / bits if floats else None,
        # The mean of the bounds holds however the rows' errors are correlated.
        "ci_low": sum(row.ci_low * row.bits for row in rows) / bits,
        "ci_high": sum(row.ci_high * row.bits for row in rows) / bits,
        "reuse_factor": max(row.reuse_factor for row in rows),
    }


def table(points: list[RunResult], intervals: bool) -> str:
    def rate(ber: float | None) -> str:
        return f"{ber:.2e}" if ber else "0"

    def cells(point: RunResult) -> list[tuple[str, object]]:
        row: list[tuple[str, object]] = [("Eb/N0 dB", f"{point.ebn0_db:g}")]
        row += [("symbols", f"{point.symbols:,}")] * intervals + [("mismatches", point.mismatches)]
        for user in point.users:
            interval = f"{rate(user.ci_low)} to {rate(user.ci_high)}"
            row += [(f"user {user.user} BER", rate(user.ber))]
            row += [("95% interval", interval)] * intervals
            row += [("float", rate(user.float_ber))] * (user.float_ber is not None)
        return row

    rows = [cells(point) for point in points]
    return console.table([name for name, _ in rows[0]], [[v for _, v in row] for row in rows])


def summary(result: dict[str, Any]) -> list[str]:
    lines = [
        f"{result['mismatches']:,} of {result['checked_symbols']:,} symbols differ from the "
        f"bit-true model; {result['clipped']:,} samples clipped. "
        f"Eb convention: {result['channel']['eb_convention']}."
    ]
    if result["noise"] == "fabric":
        checked = result["checked_symbols"] / result["symbols"] / len(result["users"])
        lines.append(
            f"The processor made {100 * result['host_samples'] / result['samples']:.3g}% of the "
            f"{result['samples']:,} samples, and checked {100 * checked:.3g}% of the symbols."
        )
    if result["reuse_factor"] >= WASTEFUL_REUSE:
        lines.append(
            "The same symbols erred in many replays, which the intervals allow for; --noise host "
            f"would be as sure with up to {result['reuse_factor']:.0f} times fewer symbols."
        )
    short = [f"{p['ebn0_db']:g}" for p in result["points"] if p["stopped"] == "symbols"]
    if result["min_errors"] and short:
        lines.append(
            f"At {', '.join(short)} dB, --symbols ran out before --min-errors was reached."
        )
    if result["samples_per_clock"]:
        clock = "clock" if result["device"] == "board" else "simulated clock"
        lines.append(f"{result['samples_per_clock']:.3f} samples per {clock}, DMA to DMA.")
    return lines


def plot(points: list[RunResult], title: str, device: str, convention: str, path: str) -> None:
    from cpmss.report.plots import new_plot, save_plot

    figure, (axes,) = new_plot(size=(7.2, 4.4))
    points = sorted(points, key=lambda point: point.ebn0_db)
    x, nan = [point.ebn0_db for point in points], float("nan")
    source = {"virtual": "RTL on the virtual board", "board": "board", "model": "bit-true model"}
    for at, user in enumerate(points[0].users):
        rows, name, colour = [point.users[at] for point in points], f"user {user.user}", f"C{at}"
        found = [row.ber or nan for row in rows]
        if user.float_ber is None:
            low, high = (
                [getattr(r, key) if r.ber else nan for r in rows] for key in ("ci_low", "ci_high")
            )
            axes.plot(x, found, ":", color=colour)
            axes.vlines(x, low, high, colour, label=f"{name}, 95% interval")
        else:
            ideal = [row.float_ber or nan for row in rows]
            axes.plot(x, ideal, "-", color=colour, label=f"{name}, floating point")
        axes.plot(x, found, "o", color=colour, mfc="none", label=f"{name}, {source[device]}")
    if not any(user.bit_errors or user.float_bit_errors for p in points for user in p.users):
        axes.set_ylim(1 / points[0].users[0].bits, 1)
        axes.text(0.5, 0.5, "no bit errors", ha="center", transform=axes.transAxes)
    axes.set(yscale="log", xlabel=f"Eb/N0 in dB ({convention} convention)", ylabel="BER")
    axes.set_title(title, fontsize=10, wrap=True)
    axes.legend()
    save_plot(figure, path)
