"""Write the cores' Verilog, register map and test bench and, for a board, a Vivado project.

The project is self-contained. Its one build command yields a folder to copy to the board.
"""

from __future__ import annotations

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .. import console
from ..options import COPIES, CORE, LINK, PACKET_CORES, Option, Options, megahertz, output

OPTIONS = (
    output("the folder to write", "DIR"),
    # Not `choices`: the table of boards imports NumPy, which --help must not wait for.
    Option("board", "also write a project for pynq-z2, pynq-z1, zcu104 or kv260", metavar="NAME"),
    Option("clock-mhz", "the project's clock (default: the board's)", megahertz, metavar="MHZ"),
    Option(
        "prefix",
        "the prefix of the modules, files and C macros",
        default="cpmss",
        metavar="NAME",
    ),
    *LINK,
    *CORE,
    *PACKET_CORES,
    COPIES,
)


def main(options: Options) -> int:
    from cpmss.report.text import describe, describe_packet_core
    from cpmss_pynq.project.generate import generate, plan

    from ..parameters import core_from

    core, folder = core_from(options), Path(options.output)
    target = {"board": options.board, "clock_mhz": options.clock_mhz}
    core, system = plan(core, fit_lanes=not options.lanes, **target)
    specs = {kind: getattr(core, kind) for kind in ("searcher", "transmitter", "receiver")}
    result: dict[str, Any] = {
        "output": str(folder),
        "files": (files := generate(core, options.output, prefix=options.prefix, **target)),
        "prefix": options.prefix,
        "link": core.link.to_dict(),
        "lanes": core.lanes,
        "correlator": core.correlator,
        "fingerprint": core.fingerprint,
        **{kind: spec and asdict(spec) for kind, spec in specs.items()},
        "copies": core.copies,
        "board": system and system.board.name,
        "part": system and system.board.part,
        "clock_mhz": system and system.board.clock_mhz,
    }
    lanes = f"{core.lanes} lane{'s' * (core.lanes > 1)}"
    lines = [f"{describe(core.link)}, {lanes}, {core.correlator} correlator"]
    lines += [f"{k.capitalize()}: {describe_packet_core(v)}" for k, v in specs.items() if v]
    if core.copies:
        lines.append(f"Tester: {core.copies} copies, {core.copies * core.lanes} samples a clock")
    lines += [f"Wrote in {folder}:", *(f"  {name}" for name in files)]
    if system:
        board = system.board
        lines += [
            f"Build it for the {board.title} ({board.part}) at {board.clock_mhz:g} MHz with:",
            f"  cd {shlex.quote(str(folder))} && vivado -mode batch -source build.tcl",
        ]
    console.report(options.json, result, "\n".join(lines))
    return 0
