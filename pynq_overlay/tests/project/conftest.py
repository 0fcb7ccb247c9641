import re
import shutil
import subprocess
from importlib.resources import files
from pathlib import Path

import pytest

from cpmss_pynq import generate
from cpmss_pynq.project.tcl import scripts

STAND_IN = Path(__file__).with_name("stand_in.tcl")
#: Designs that Vivado itself built, whose .hwh files come with pynqmetadata.
BUILT = {"processing_system7": "resizer.hwh", "zynq_ultra_ps_e": "rfsoc_sam.hwh"}


class Project:
    """A system's scripts in a folder, built by tclsh with stand-ins for Vivado's commands."""

    def __init__(self, system, folder, prefix=None):
        """With a `prefix` it is all that `generate` writes, and otherwise only what Tcl reads."""
        self.folder, self.deploy = folder, folder / "deploy"
        folder.mkdir()
        if prefix:
            generate(system.core, folder, board=system.board.name, prefix=prefix)
        else:
            others = dict.fromkeys(("cpmss.pyz", *(f"cpmss_{k}.v" for k in system.cores)), "")
            texts = {**scripts(system), **others, "cpmss.json": system.core.to_json()}
            for name, text in texts.items():
                (folder / name).write_text(text, encoding="utf-8")
        built = files("pynqmetadata") / "tests" / "hwhs" / BUILT[system.cells[0].type]
        (folder / "built.hwh").write_bytes(built.read_bytes())

    def edit(self, name, pattern, replacement):
        text, count = re.subn(pattern, replacement, (self.folder / name).read_text("utf-8"))
        assert count
        (self.folder / name).write_text(text, "utf-8")

    def build(self, **state):
        """Build from another folder. `record` then holds the words of each Vivado command."""
        arguments = [self.folder / name for name in ("build.tcl", "record", "built.hwh")]
        arguments += [word for pair in state.items() for word in pair]
        done = subprocess.run(
            ["tclsh", STAND_IN, *arguments],
            cwd=self.folder.parent, capture_output=True, text=True, timeout=60,
        )  # fmt: skip
        lines = (self.folder / "record").read_text("utf-8").splitlines()
        self.record = [line.split("\t") for line in lines]
        return done


@pytest.fixture
def project_of(tmp_path, request):
    assert request.node.get_closest_marker("verify"), "mark it: `make test` must need no tclsh"
    assert shutil.which("tclsh"), "this test needs tclsh (Debian, Ubuntu: apt install tcl)"
    return lambda system, **rest: Project(system, tmp_path / "an [awkward] $folder {name", **rest)
