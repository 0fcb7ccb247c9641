"""Writing a build's Verilog, register map and test bench and, for a board, its Vivado project."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from cpmss import Core, InputError, Link, Waveform
from cpmss.device.cores import descriptors
from cpmss.device.register_files import register_files
from cpmss.files import write_files
from cpmss.receiver.floor import warn_of_floor

from .boards import target_board
from .bundle import zip_application
from .fit import check_fit, most_copies
from .system import System
from .tcl import scripts

log = logging.getLogger(__name__)

#: The file that only a project has. The scripts have common names.
PROJECT_MARK = "cpmss.pyz"


def generate(
    design: Core | Link | Waveform,
    folder: str | os.PathLike[str],
    *,
    board: str | None = None,
    clock_mhz: float | None = None,
    copies: int | str | None = None,
) -> list[str]:
    """Write the cores into `folder`, as `cpmss generate` does, and return the files' names.

    With a `board`, such as "pynq-z2", add a Vivado project for its clock, or for `clock_mhz`.
    A `Link` or a `Waveform` gets as many lanes as the board can feed. `copies` replaces the
    design's, and may be "max", for as many as the board holds.
    """
    from cpmss_rtl import verilog
    from cpmss_rtl.testbench.files import bench_files

    core = design if isinstance(design, Core) else Core(Link.of(design))
    core, system = plan(core, board, clock_mhz, fit_lanes=core is not design, copies=copies)
    if not os.fspath(folder) or (Path(folder).exists() and not Path(folder).is_dir()):
        raise InputError(f"cannot write into {os.fspath(folder)!r}: it is not a folder; name one")
    warn_of_floor(core.link, core.detection)
    texts = {"cpmss.json": core.to_json(), **register_files(core)}
    texts |= {f"cpmss_{kind}.v": verilog(core, kind) for kind in descriptors(core)}
    texts |= bench_files(core)
    files = {name: text.encode() for name, text in texts.items()}
    if system:
        files[PROJECT_MARK] = zip_application()
        files |= {name: text.encode() for name, text in scripts(system).items()}
    _check_overwrite(Path(folder), files)
    write_files({Path(folder, name): content for name, content in files.items()})
    if Path(folder, "deploy").is_dir():
        log.warning("%s holds an earlier build until the next succeeds", Path(folder, "deploy"))
    return list(files)


def plan(
    core: Core, board: str | None, clock_mhz: float | None, fit_lanes: bool, copies: Any = None
) -> tuple[Core, System | None]:
    """The build and its system, with its lanes lowered to suit the board if `fit_lanes`."""
    chosen = target_board(board, clock_mhz)
    if chosen and fit_lanes:
        core = replace(core, lanes=min(core.lanes, chosen.lanes(core.sample_bits)))
    if copies == "max":
        if not chosen:
            raise InputError("--copies max fills a board; name its --board too")
        copies = most_copies(System(core, chosen))
    if copies is not None:
        core = replace(core, copies=copies)
    system = System(core, chosen) if chosen else None
    if system:
        check_fit(system)
    return core, system


def _check_overwrite(folder: Path, files: dict[str, bytes]) -> None:
    """Replace only our own files, and never some of a project's without the rest."""
    is_project = (folder / PROJECT_MARK).exists()
    if is_project and PROJECT_MARK not in files:
        raise InputError(
            f"{folder} holds a Vivado project, which would no longer match its cores; "
            "add --board, or choose another folder"
        )
    for path in (folder / name for name in files if not name.startswith("cpmss")):
        if path.exists() and not is_project:
            raise InputError(f"{path} exists and cpmss did not write it; choose another folder")
