"""The recipe "Add a core" works: its toy core, applied to a copy of the sources."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cpmss import Core
from cpmss.device.cores import KINDS
from cpmss.device.descriptor import Descriptor
from cpmss_cli.commands import synth
from cpmss_pynq.project import system

ROOT = Path(__file__).parents[2]
DIFF = ROOT / "examples/toy_core.diff"
PACKAGES = ("model/cpmss", "rtl/cpmss_rtl", "pynq_overlay/cpmss_pynq", "scripts/cpmss_cli")
SMALL = "--sf 3 --index-bits 1 --lanes 1"
ON_THE_BOARD = """
import numpy as np, cpmss, cpmss_pynq
with cpmss_pynq.open_modem(cpmss.Core(cpmss.Waveform(3, 1), lanes=1), device="virtual") as modem:
    print(modem.swap(np.array([[1, 2], [-3, 4]], np.int16)).tolist())
"""


def test_the_toy_changes_the_files_that_the_steps_name():
    page = (ROOT / "docs/contributing.md").read_text("utf-8")
    steps = page[page.index("## Add a core") : page.index("## Add a board")]
    named = set(re.findall(r"`([\w/]+\.py)`", steps))
    changed = re.findall(r"(?m)^\+\+\+ b/\w+/\w+/(.*)", DIFF.read_text("utf-8"))
    assert named == set(changed)


def test_the_toy_goes_through_verilog_the_block_design_and_the_virtual_board(tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.pyc"))
    path = os.pathsep.join(str((tmp_path / package).parent) for package in PACKAGES)

    def run(*command):
        variables = os.environ | {
            "PYTHONPATH": path,
            "GIT_CEILING_DIRECTORIES": str(tmp_path.parent),
        }
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def cpmss(line):
        return json.loads(run(sys.executable, "-m", "cpmss_cli", *line.split(), "--json"))

    run("git", "apply", DIFF)
    files = cpmss(f"generate {SMALL} --board pynq-z2 -o project")["files"]
    assert {"cpmss_toy.v", "cpmss_tb_toy.hex"} <= set(files)
    design = (tmp_path / "project/block_design.tcl").read_text()
    assert "[get_bd_intf_pins toy_dma/M_AXIS_MM2S] [get_bd_intf_pins toy/s_axis]" in design
    assert run(sys.executable, "-c", ON_THE_BOARD) == "[[2, 1], [4, -3]]\n"
    cpmss(f"regress {SMALL} --only toy --junit results.xml")
    assert 'name="toy_swaps"' in (tmp_path / "results.xml").read_text()


def test_every_core_has_a_fixed_address_and_can_be_synthesised():
    (choice,) = (option for option in synth.OPTIONS if option.name == "core")
    assert set(KINDS) == set(choice.choices) and set(KINDS) <= set(system._SLOTS)
    assert {window.cell for window in system.System(Core()).windows} <= set(system._SLOTS)


def test_a_core_without_the_drivers_counter_is_refused_at_once():
    with pytest.raises(TypeError, match="counter `symbols`"):
        Descriptor("toy", "CPMY", 0, [], (), print)
