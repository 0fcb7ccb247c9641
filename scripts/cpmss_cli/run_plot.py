"""The plot of `cpmss run`: BER against Eb/N0, for each user and each back-off."""

from __future__ import annotations

from typing import Any

import numpy as np

from cpmss import theory
from cpmss.device.error_rate.experiment import RunResult
from cpmss.report.plots import new_plot, save_plot
from cpmss.sim import Scenario
from cpmss.sim.sweep import has_theory

SOURCES = {"virtual": "RTL on the virtual board", "board": "board", "model": "bit-true model"}
#: The users' markers, for when colours show the back-offs.
MARKERS = "os^D"


def plot(curves: dict[Scenario, list[RunResult]], title: str, device: str, path: str) -> None:
    figure, (axes,) = new_plot(size=(7.2, 4.4))
    scenario, (first, *_) = next(iter(curves.items()))
    on_host = first.users[0].float_ber is not None
    reference = "floating point" if on_host else "95% interval"
    for number, (each, points) in enumerate(curves.items()):
        points = sorted(points, key=lambda point: point.ebn0_db)
        for at in range(len(first.users)):
            if len(curves) > 1:
                _draw(axes, points, at, f"C{number}", MARKERS[at], "", "")
            else:
                labels = (f"user {at + 1}, {name}" for name in (reference, SOURCES[device]))
                _draw(axes, points, at, f"C{at}", "o", *labels)
        if len(curves) > 1:
            axes.plot([], "-", color=f"C{number}", label=f"IBO {each.channel.ibo_db:g} dB")
    if len(curves) > 1:
        for at, marker in enumerate(MARKERS[: len(first.users)]):
            axes.plot([], marker, color="k", mfc="none", label=f"user {at + 1}, {SOURCES[device]}")
        axes.plot([], "-" if on_host else "|", color="k", label=reference)
    erred = [each for each, points in curves.items() if any(p.users[0].bit_errors for p in points)]
    for each in erred if has_theory(scenario) and not on_host else ():
        _draw_theory(axes, each, curves[each], "theory" * (each is erred[0]))

    users = [user for points in curves.values() for point in points for user in point.users]
    if not any(user.bit_errors or user.float_bit_errors for user in users):
        axes.set_ylim(1 / users[0].bits, 1)
        axes.text(0.5, 0.5, "no bit errors", ha="center", transform=axes.transAxes)
    convention = scenario.channel.eb_convention
    axes.set(yscale="log", xlabel=f"Eb/N0 in dB ({convention} convention)", ylabel="BER")
    axes.set_title(title, fontsize=10, wrap=True)
    axes.legend()
    save_plot(figure, path)


def _draw(
    axes: Any,
    points: list[RunResult],
    at: int,
    colour: str,
    marker: str,
    reference: str,
    measured: str,
) -> None:
    """One user's points, with the floating-point receiver's line or else with their intervals."""
    x, rows = [point.ebn0_db for point in points], [point.users[at] for point in points]
    found = [row.ber or np.nan for row in rows]
    if rows[0].float_ber is None:
        low, high = (
            [getattr(r, key) if r.ber else np.nan for r in rows] for key in ("ci_low", "ci_high")
        )
        axes.plot(x, found, ":", color=colour)
        axes.vlines(x, low, high, colour, label=reference)
    else:
        axes.plot(x, [row.float_ber or np.nan for row in rows], "-", color=colour, label=reference)
    axes.plot(x, found, marker, color=colour, mfc="none", label=measured)


def _draw_theory(axes: Any, scenario: Scenario, points: list[RunResult], label: str) -> None:
    waveform, channel, rule = scenario.waveform, scenario.channel, scenario.detection
    last = max(point.ebn0_db for point in points if point.users[0].bit_errors)
    fine = np.linspace(min(point.ebn0_db for point in points) - 0.2, last + 0.2, 40)
    exact = [theory.ber(waveform, channel, db, detection=rule) for db in fine]
    axes.plot(fine, exact, "-", color="grey", linewidth=1, zorder=1, label=label)
