"""Simulate BER against Eb/N0, with confidence intervals and the theory.

Each point runs until every user has --min-errors bit errors, or for --max-symbols. If the sweep is
interrupted, the same command resumes it.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from .. import console, simulation
from ..options import CHANNEL, DETECTION, Option, Options, sweep, whole

if TYPE_CHECKING:
    from cpmss.sim import Point, Rate, Scenario

OPTIONS = (
    Option("ebn0", "Eb/N0 in dB: 6, or 0,2,4, or 0:2:10", sweep, sweep("0:2:8"), metavar="DB"),
    Option("min-errors", "bit errors that end a point", whole, 200, metavar="N"),
    Option("max-symbols", "symbols that end a point", whole, 10**6, metavar="N"),
    simulation.OUTPUT,
    Option("plot", "draw BER against Eb/N0 in this .png, .svg or .pdf", metavar="FILE"),
    *simulation.SIGNAL,
    *CHANNEL,
    Option(
        "roles",
        "NOMA user ordering; sorted makes the weakest channel user 1 at each fade",
        default="fixed",
        choices=("fixed", "sorted"),
    ),
    DETECTION,
    Option(
        "method",
        "auto skips the samples and draws the correlator outputs, where that is exact",
        default="auto",
        choices=("auto", "samples"),
    ),
    *simulation.WORK,
)


def main(options: Options) -> int:
    from cpmss import sim
    from cpmss.receiver.floor import warn_of_floor
    from cpmss.report.results import save_results

    from ..parameters import channel_from

    scenario = simulation.scenario_from(
        options, channel_from(options), roles=options.roles, detection=options.detection
    )
    simulation.check_outputs(options)
    if scenario.scheme in ("im", "cim") and scenario.codebooks == "shared":
        warn_of_floor(scenario.link, scenario.detection)
    limits = {"min_errors": options.min_errors, "max_symbols": options.max_symbols}
    with simulation.open_work(options) as work:
        with simulation.share_bar("BER") as bar:
            points = sim.ber(
                scenario, options.ebn0, method=options.method, progress=bar, **limits, **work
            )
        result = {
            **scenario.to_dict(),
            **limits,
            "seed": options.seed,
            "points": [_to_dict(point) for point in points],
        }
        title = _title(scenario)
        lines = [title, "", _table(points), ""]
        lines.append(f"Eb convention: {scenario.channel.eb_convention}. Seed: {options.seed}.")
        if options.output:
            save_results(options.output, result, "points")
        if options.plot:
            _plot(scenario, points, title, options.plot)
            lines.append(f"Plot: {options.plot}")
    console.report(options.json, result, "\n".join(lines))
    return 0


def _to_dict(point: Point) -> dict[str, Any]:
    def add_ber(rate: Rate) -> dict[str, Any]:
        return {"ber": rate.ber, **asdict(rate), "upper_bound": not rate.bit_errors}

    users = [{"user": at + 1, **add_ber(rate)} for at, rate in enumerate(point.users)]
    return {"ebn0_db": point.ebn0_db, **add_ber(point), "users": users}


def _title(scenario: Scenario) -> str:
    from cpmss.report.text import describe_channel

    extras = {
        "coherent ML": scenario.detection == "ml",
        describe_channel(scenario.channel): True,
        "sorted roles": scenario.roles == "sorted",
    }
    return ", ".join([simulation.describe_signal(scenario), *filter(extras.get, extras)])


def _table(points: list[Point]) -> str:
    def spell(rate: Rate) -> str:
        return f"{rate.ber:.2e}" if rate.bit_errors else f"< {rate.ci_high:.1e}"

    rows = []
    for point in points:
        row = {
            "Eb/N0 dB": f"{point.ebn0_db:g}",
            "BER": spell(point),
            "95% interval": f"{point.ci_low:.2e} to {point.ci_high:.2e}"
            if point.bit_errors
            else "",
        }
        if point.theory is not None:
            row["theory"] = f"{point.theory:.2e}"
        if len(point.users) > 1:
            row |= {f"user {at + 1}": spell(rate) for at, rate in enumerate(point.users)}
        counts = {"bit errors": f"{point.bit_errors:,}", "symbols": f"{point.symbols:,}"}
        rows.append(row | counts | {"stopped on": point.stopped})
    return console.table(list(rows[0]), [list(row.values()) for row in rows])


def _plot(scenario: Scenario, points: list[Point], title: str, path: str) -> None:
    import numpy as np

    from cpmss import theory
    from cpmss.report.charts import Curve, Panel, draw
    from cpmss.report.plots import save_plot

    points = sorted(points, key=lambda point: point.ebn0_db)
    x, users = [point.ebn0_db for point in points], scenario.link.users
    name = "mean" if users > 1 else scenario.scheme
    curves = [Curve.of_rates(name, x, points)]
    for at in range(users if users > 1 else 0):
        curves.append(Curve.of_rates(f"user {at + 1}", x, [point.users[at] for point in points]))
    if points[0].theory is not None:
        fine = np.linspace(x[0], x[-1], 80)
        link = scenario.waveform, scenario.channel
        exact = np.array([theory.ber(*link, at, detection=scenario.detection) for at in fine])
        near = exact > min(point.ci_high for point in points) / 100
        curves.append(Curve(name, "theory", fine[near], exact[near]))
    xlabel = f"Eb/N0 in dB ({scenario.channel.eb_convention} convention)"
    save_plot(draw([Panel(title, xlabel, curves=curves)]), path)
