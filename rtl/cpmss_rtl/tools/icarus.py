"""Compiling Verilog with the system's Icarus Verilog, which has X and Z where Verilator has not."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from cpmss import ToolError

from .cache import cached
from .verilator import run

#: The name under which cocotb looks for the compiled design.
OUTPUT = "sim.vvp"


def require() -> None:
    if not (shutil.which("iverilog") and shutil.which("vvp")):
        raise ToolError(
            "Icarus Verilog is not on PATH; install it (Debian, Ubuntu: apt install iverilog)"
        )


def build(top: str, sources: Mapping[str, str]) -> Path:
    """The folder of `sources`, by file name, compiled as SystemVerilog with a step of 1 ns."""
    require()

    def compile_(folder: Path) -> None:
        for name, text in {**sources, "options": "+timescale+1ns/1ns\n"}.items():
            (folder / name).write_text(text, encoding="utf-8")
        run(["iverilog", "-g2012", "-f", "options", "-s", top, "-o", OUTPUT, *sources], folder)

    return cached("icarus", [run(["iverilog", "-V"], Path()), top, *sources.values()], compile_)
