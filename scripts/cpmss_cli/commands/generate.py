"""Write the cores' Verilog and register map and, for a board, a Vivado project.

The project is self-contained. Its one build command yields a folder to copy to the board.
"""

from __future__ import annotations

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import console
from ..options import CORE, LINK, Option, Options, number, output

if TYPE_CHECKING:
    from cpmss import Core
    from cpmss_pynq.system import System

OPTIONS = (
    output("the folder to write", "DIR"),
    # Not `choices`: the table of boards imports NumPy, which --help must not wait for.
    Option("board", "also write a project for pynq-z2, pynq-z1, zcu104 or kv260", metavar="NAME"),
    Option("clock-mhz", "the project's clock (default: the board's)", number, metavar="MHZ"),
    *LINK,
    *CORE,
)
#: The file that only a project has. It is written before the scripts, whose names are common.
PROJECT_MARK = "cpmss.pyz"


def main(options: Options) -> int:
    from cpmss import InputError
    from cpmss.files import atomic_output
    from cpmss.floor import warn_of_floor

    from ..parameters import core_from, describe

    core, system = core_from(options), None
    if options.board is not None:
        system = _system(options, core)
        core = system.core
    elif options.clock_mhz is not None:
        raise InputError("--clock-mhz sets the clock of a Vivado project; add --board")
    folder = Path(options.output)
    if not options.output or (folder.exists() and not folder.is_dir()):
        raise InputError(f"cannot write into {options.output!r}: it is not a folder; name one")

    warn_of_floor(core.link)
    files = _files(core, system)
    _check_overwrite(folder, files)
    for name, content in files.items():
        with atomic_output(folder / name) as file:
            file.write(content)

    result: dict[str, Any] = {
        "output": str(folder),
        "files": list(files),
        "link": core.link.to_dict(),
        "lanes": core.lanes,
        "correlator": core.correlator,
        "fingerprint": core.fingerprint,
        "board": system and system.board.name,
        "part": system and system.board.part,
        "clock_mhz": system and system.board.clock_mhz,
    }
    lanes = f"{core.lanes} lane{'s' * (core.lanes > 1)}"
    lines = [f"{describe(core.link)}, {lanes}, {core.correlator} correlator"]
    lines += [f"Wrote in {folder}:", *(f"  {name}" for name in files)]
    if system:
        board = system.board
        lines += [
            f"Build it for the {board.title} ({board.part}) at {board.clock_mhz:g} MHz with:",
            f"  cd {shlex.quote(str(folder))} && vivado -mode batch -source build.tcl",
        ]
    if (folder / "deploy").is_dir():
        console.warn(f"{folder / 'deploy'} holds an earlier build until the next one succeeds")
    console.report(options.json, result, "\n".join(lines))
    return 0


def _system(options: Options, core: Core) -> System:
    from cpmss.errors import check_choice
    from cpmss_pynq.boards import BOARDS
    from cpmss_pynq.system import System

    name = options.board.strip().lower()
    check_choice("board", name, tuple(BOARDS))
    board = BOARDS[name]
    if options.clock_mhz is not None:
        board = replace(board, clock_mhz=options.clock_mhz)
    if not options.lanes:
        core = replace(core, lanes=min(core.lanes, board.lanes))
    return System(core, board)


def _files(core: Core, system: System | None) -> dict[str, bytes]:
    from cpmss.registers import IDENTITIES
    from cpmss_pynq.vivado.tcl import scripts
    from cpmss_rtl import verilog

    from ..bundle import zip_application
    from ..register_files import register_files

    texts = {"cpmss.json": core.to_json(), **register_files(core)}
    texts |= {f"cpmss_{kind}.v": verilog(core, kind) for kind in IDENTITIES}
    files = {name: text.encode() for name, text in texts.items()}
    if system:
        files[PROJECT_MARK] = zip_application()
        files |= {name: text.encode() for name, text in scripts(system).items()}
    return files


def _check_overwrite(folder: Path, files: dict[str, bytes]) -> None:
    """Replace only our own files, and never some of a project's without the rest."""
    from cpmss import InputError

    is_project = (folder / PROJECT_MARK).exists()
    if is_project and PROJECT_MARK not in files:
        raise InputError(
            f"{folder} holds a Vivado project, which would no longer match its cores; "
            "add --board, or choose another folder"
        )
    for path in (folder / name for name in files if not name.startswith("cpmss")):
        if path.exists() and not is_project:
            raise InputError(f"{path} exists and cpmss did not write it; choose another folder")
