"""The result of `cpmss run` as JSON and as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from cpmss.device.error_rate.copy_checks import CopyError
from cpmss.device.error_rate.counts import UserResult
from cpmss.device.error_rate.experiment import RunResult
from cpmss.device.mismatch import save_and_advise
from cpmss.fixed.ebn0_error import TOLERANCE_DB

from . import console

_COUNTS = (
    "bits", "bit_errors", "mismatches", "clipped", "samples", "host_samples", "checked_symbols",
)  # fmt: skip
#: From this reuse factor up, the summary warns that replays added little confidence.
WASTEFUL_REUSE = 10
_UNITS = (("years", 365.25 * 86_400), ("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def duration(seconds: float) -> str:
    """A time to two significant figures, in the largest unit of which it holds at least two."""
    name, size = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])
    return f"{float(f'{seconds / size:.2g}'):,g} {name}"


def standing(point: RunResult, min_errors: int | None, most: int, rate: float | None) -> str:
    """The progress bar's text: a point's errors so far and, with --min-errors, the time left."""
    text = f"{point.ebn0_db:g} dB: {min(user.bit_errors for user in point.users):,} errors"
    if not (min_errors and rate):
        return text
    share = min(user.bit_errors / user.reuse_factor for user in point.users) / min_errors
    known = share * most > point.symbols
    left = max(0, (point.symbols / share if known else most) - point.symbols) / rate
    return f"{text}, {'about' if known else 'at most'} {duration(left)} left"


class FirstMismatch:
    """A run's first mismatch, saved as soon as it is seen, as `text` and as the JSON's `facts`."""

    text = ""
    facts: dict[str, Any] | None = None

    def keep(self, point: RunResult, ibo_db: float | None) -> None:
        if self.facts or not (found := point.first_mismatch):
            return
        path, advice = save_and_advise(found)
        back_off = "" if ibo_db is None else f" and an IBO of {ibo_db:g} dB"
        self.text = f"\nAt an Eb/N0 of {point.ebn0_db:g} dB{back_off}. {found}\n{advice}"
        keys = "user", "symbol", "device_word", "model_word", "repeats"
        self.facts = {"core": found.kind, "ebn0_db": point.ebn0_db, "ibo_db": ibo_db}
        self.facts |= {key: getattr(found, key) for key in keys} | {"file": path and str(path)}


def so_far(
    points: list[RunResult], ibos: Sequence[Any], cause: BaseException, checkpoint: str | None
) -> str:
    """The counts of a run that `cause` has ended early."""
    doubt = ", with any that the fault has spoilt" * isinstance(cause, CopyError)
    resuming = f"\nThe same command resumes from {checkpoint}." * bool(checkpoint)
    return f"So far{doubt}:\n{table(points, ibos, True)}{resuming}"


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


def table(points: list[RunResult], ibos: Sequence[Any], intervals: bool) -> str:
    """`ibos` has each point's back-off if that is swept, and is empty otherwise."""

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
    for row, ibo_db in zip(rows, ibos, strict=False):
        row.insert(0, ("IBO dB", f"{ibo_db:g}"))
    return console.table([name for name, _ in rows[0]], [[v for _, v in row] for row in rows])


def summary(result: dict[str, Any]) -> list[str]:
    compared = f"{result['mismatches']:,} of {result['checked_symbols']:,} symbols differ from"
    lines = [
        f"{compared if result['checked_symbols'] else 'No symbol was compared with'} the "
        f"bit-true model; {result['clipped']:,} samples clipped. "
        f"Eb convention: {result['channel']['eb_convention']}."
    ]
    if off := [p for p in result["points"] if abs(p["ebn0_error_db"] or 0) > TOLERANCE_DB]:
        real = dict.fromkeys(
            f"{p['ebn0_db'] + p['ebn0_error_db']:.2f} dB for {p['ebn0_db']:g}" for p in off
        )
        lines.append(f"The channel's real Eb/N0 was {', '.join(real)}.")
    if result["tester"]:
        lines.append(
            f"With --copies {result['copies']}, the tester detected {result['samples']:,} samples, "
            f"of which the processor made {100 * result['host_samples'] / result['samples']:.3g}%."
        )
        lines += [
            f"The {name.replace('_', ' ')} is the host's, replayed." for name in result["replayed"]
        ]
    elif result["noise"] == "fabric":
        checked = result["checked_symbols"] / result["symbols"] / len(result["users"])
        lines.append(
            f"The processor made {100 * result['host_samples'] / result['samples']:.3g}% of the "
            f"{result['samples']:,} samples, and checked {100 * checked:.3g}% of the symbols."
        )
    if result["reuse_factor"] >= WASTEFUL_REUSE:
        fading = result["channel"]["fading"] != "awgn"
        lines.append(
            "The same symbols erred in many replays, which the intervals allow for; --noise host "
            f"would be as sure with up to {result['reuse_factor']:.0f} times fewer symbols."
            + " A build with --copies draws fresh fades."
            * (fading and not result["tester"])
        )
    short = dict.fromkeys(f"{p['ebn0_db']:g}" for p in result["points"] if p["stopped"] != "errors")
    if result["min_errors"] and short:
        lines.append(
            f"At {', '.join(short)} dB, --symbols ran out before --min-errors was reached."
        )
    if result["samples_per_clock"]:
        clock = "clock" if result["device"] == "board" else "simulated clock"
        lines.append(f"{result['samples_per_clock']:.3f} samples per {clock}, DMA to DMA.")
    return lines
