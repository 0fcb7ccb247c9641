"""Measure the CCDF of the peak-to-average power ratio at the amplifier's input.

A frame's PAPR is its peak power over its own mean power. PAPR0 is the level that frames exceed
with --probability.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import console, simulation
from ..options import Option, Options, number, whole

if TYPE_CHECKING:
    from cpmss.sim import Ccdf

OPTIONS = (
    Option("frames", "frames to draw", whole, 100_000, metavar="N"),
    Option("frame-symbols", "symbols in a frame", whole, 100, metavar="N"),
    Option("probability", "the CCDF level at which PAPR0 is read", number, 1e-4, metavar="P"),
    simulation.OUTPUT,
    Option("plot", "draw the CCDF in this .png, .svg or .pdf", metavar="FILE"),
    *simulation.SIGNAL,
    *simulation.WORK,
)


def main(options: Options) -> int:
    from cpmss import Channel, sim
    from cpmss.report.results import save_results

    scenario = simulation.scenario_from(options, Channel())
    simulation.check_outputs(options)
    sizes = {key: getattr(options, key) for key in ("frames", "frame_symbols", "probability")}
    with simulation.open_work(options) as work:
        with simulation.share_bar("PAPR") as bar:
            ccdf = sim.papr(scenario, progress=bar, **sizes, **work)
        steps = zip(ccdf.levels_db.tolist(), ccdf.exceeded.tolist(), strict=True)
        described = scenario.to_dict()
        result = {
            **{key: getattr(ccdf, key) for key in ("papr0_db", "ci_low", "ci_high")},
            **{key: described[key] for key in ("scheme", "link", "codebooks", "rolloff")},
            **sizes,
            "seed": options.seed,
            "ccdf": [{"papr_db": level, "exceeded": share} for level, share in steps],
        }
        title = simulation.describe_signal(scenario)
        lines = [title, "", _table(ccdf), "", _summary(ccdf, options.frame_symbols)]
        if options.output:
            save_results(options.output, result, "ccdf")
        if options.plot:
            _plot(ccdf, scenario.scheme, title, options.plot)
            lines.append(f"Plot: {options.plot}")
    console.report(options.json, result, "\n".join(lines))
    return 0


def _table(ccdf: Ccdf) -> str:
    shares = [10.0**-digits for digits in range(1, len(str(ccdf.frames)))]
    rows = [[f"{p:g}", f"{ccdf.levels_db[ccdf.exceeded <= p * 1.000001][0]:.2f}"] for p in shares]
    return console.table(["share of frames", "exceeds dB"], rows)


def _summary(ccdf: Ccdf, frame_symbols: int) -> str:
    high = "an unknown limit" if ccdf.ci_high is None else f"{ccdf.ci_high:.2f}"
    return (
        f"PAPR0 = {ccdf.papr0_db:.2f} dB at a probability of {ccdf.probability:g} "
        f"(95% interval: {ccdf.ci_low:.2f} to {high}), "
        f"from {ccdf.frames:,} frames of {frame_symbols} symbols."
    )


def _plot(ccdf: Ccdf, label: str, title: str, path: str) -> None:
    from cpmss.report.charts import Curve, Panel, draw
    from cpmss.report.plots import save_plot

    panel = Panel(title, "PAPR in dB", "share of frames above", [Curve.of_ccdf(label, ccdf)])
    save_plot(draw([panel]), path)
