"""Make every results figure of the paper again, and set its numbers beside ours.

Writes each figure as PNG and CSV, and one HTML report with a verdict on each number. It takes some
minutes; if it is interrupted, the same command resumes it. It fails only if simulation departs
from exact theory or the device from the bit-true model, not where the paper differs from us.
"""

from __future__ import annotations

from pathlib import Path

from .. import console, devices, simulation
from ..options import Option, Options, output, switch

OPTIONS = (
    output("the folder for figures, data and report", "DIR"),
    Option("quick", "a rough run of under a minute, too short for most verdicts", switch, False),
    Option(
        "device",
        "what makes the fixed-point points; model needs no compiler",
        default="virtual",
        choices=("virtual", "model"),
    ),
    *simulation.WORK,
)


def main(options: Options) -> int:
    from cpmss import InputError, __version__
    from cpmss.files import write_text

    from ..paper import STUDIES, report
    from ..paper.device_runs import run_device
    from ..paper.lab import Lab

    folder = Path(options.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    setting = (
        f"Made by cpmss {__version__} with seed {options.seed}. The square markers are short runs "
        f"of {devices.LABELS[options.device]}, so they scatter a little."
        + (" This was a quick run, too short for most verdicts." if options.quick else "")
    )
    with simulation.open_work(options, folder / "checkpoint.jsonl") as work:
        runs = run_device(options.device, options.quick, work.seed)
        sections = []
        with console.progress(len(STUDIES), "figures") as bar:
            bar.miniters = 0  # or tqdm would ignore the ticks within a figure
            lab = Lab(work, options.quick, options.device, runs, lambda: bar.update(0))
            for study in STUDIES:
                sections.append(study(lab))
                report.save_section(folder, sections[-1])
                bar.update()

        checks, claims = lab.checks(), [claim for s in sections for claim in s.claims]
        result = {
            "device": options.device,
            "quick": options.quick,
            "seed": work.seed,
            "report": str(folder / "report.html"),
            "figures": [section.name for section in sections],
            "verdicts": report.tally(claims),
            "verdicts_by_basis": report.tallies(claims),
            "checks": [check.to_dict() for check in checks],
            "claims": [{"figure": s.name, **c.to_dict()} for s in sections for c in s.claims],
        }
        simulation.write_csv(folder / "claims.csv", result["claims"])
        write_text(folder / "results.json", console.to_json(result) + "\n")
        report.save_report(folder / "report.html", sections, checks, setting)

    lines = [setting, "", *(f"{c.text}: {c.ours_text} ({c.verdict})" for c in checks)]
    lines += ["", *report.summary(claims), "", "Those that differ:"]
    lines += [
        f"  {claim.text}: paper {claim.stated_text}, ours {claim.ours_text}"
        for claim in claims
        if claim.verdict == "differs"
    ]
    console.report(options.json, result, "\n".join([*lines, "", f"Report: {result['report']}"]))
    return 1 if any(check.verdict == "differs" for check in checks) else 0
