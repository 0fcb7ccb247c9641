"""Reproduce every results figure of the paper, and compare its numbers with ours.

Writes each figure as PNG and CSV, and one HTML report with a verdict on each number. It takes some
minutes; if it is interrupted, the same command resumes it. It fails only if simulation departs
from exact theory or the device from the bit-true model, not where the paper differs from us.
"""

from __future__ import annotations

from .. import console, devices, simulation
from ..options import Option, Options, output, switch

OPTIONS = (
    output("the folder for figures, data and report", "DIR"),
    Option("quick", "a rough run of under a minute, too short for most verdicts", switch, False),
    Option(
        "device",
        "what makes the fixed-point points; model needs no compiler",
        default="virtual",
        choices=("virtual", "board", "model"),
    ),
    devices.BITSTREAM,
    *simulation.WORK,
)


def main(options: Options) -> int:
    from cpmss_paper.reproduction import make_folder, reproduce

    folder = make_folder(options.output)
    with (
        simulation.open_work(options, folder / "checkpoint.jsonl") as work,
        simulation.share_bar("figures") as bar,
    ):
        result = reproduce(
            folder,
            quick=options.quick,
            device=options.device,
            bitstream=options.bitstream,
            progress=bar,
            **work,
        )
    console.report(options.json, result, f"{result['summary']}\n\nReport: {result['report']}")
    return 1 if any(check["verdict"] == "differs" for check in result["checks"]) else 0
