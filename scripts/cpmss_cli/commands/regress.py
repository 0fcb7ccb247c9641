"""Run the cocotb regression on the cores of your configuration, and write JUnit XML."""

from __future__ import annotations

import re
from dataclasses import asdict

from .. import console
from ..options import CORE, LINK, PACKET_CORES, SEED, TESTER, Option, Options

OPTIONS = (
    Option("junit", "where to write the JUnit XML", default="results.xml", metavar="FILE"),
    Option("only", "run the tests whose names match this regular expression", metavar="PATTERN"),
    Option("waves", "write the waveforms to this VCD file", metavar="FILE"),
    Option(
        "simulator",
        "icarus is slower, must be installed, and also finds X on the ports",
        default="verilator",
        choices=("verilator", "icarus"),
    ),
    *LINK,
    *CORE,
    *PACKET_CORES,
    *TESTER,
    SEED,
)


def main(options: Options) -> int:
    from cpmss import InputError
    from cpmss.files import write_text
    from cpmss.report.text import describe
    from cpmss_rtl.regression import run_regression

    from ..parameters import core_from

    core = core_from(options)
    try:
        re.compile(options.only or "")
    except re.error as error:
        raise InputError(f"--only is not a regular expression: {error}") from None
    with console.progress(None, "tests") as bar:
        outcome = run_regression(
            core,
            seed=options.seed,
            only=options.only,
            waves=options.waves,
            progress=bar.update,
            simulator=options.simulator,
        )
    if not outcome.cases:
        raise InputError(f"no test matches {options.only!r}; try a core's name, or register")
    write_text(options.junit, outcome.junit)

    failed = len(outcome.failures)
    rows = [[c.name, f"{c.clocks:,}", "FAILED" if c.failure else "ok"] for c in outcome.cases]
    lines = [f"{describe(core.link)}, seed {options.seed}", ""]
    lines += [console.table(["test", "simulated clocks", "result"], rows), "", *outcome.failures]
    lines.append(f"{len(rows) - failed} passed, {failed} failed. JUnit XML: {options.junit}")
    result = {
        "seed": options.seed,
        "simulator": options.simulator,
        "passed": len(rows) - failed,
        "failed": failed,
        "tests": [asdict(case) for case in outcome.cases],
    }
    console.report(options.json, result, "\n".join(lines))
    return 1 if failed else 0
