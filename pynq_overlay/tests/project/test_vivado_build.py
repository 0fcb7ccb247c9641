"""What build.tcl makes of Vivado's results."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from cpmss import Core
from cpmss_pynq import ModemOverlay
from cpmss_pynq.project.boards import BOARDS
from cpmss_pynq.project.hwh import hwh
from cpmss_pynq.project.system import System
from cpmss_pynq.virtual import VirtualBoard, virtual_bitstream

pytestmark = pytest.mark.verify  # needs tclsh


def system_on(name):
    return System(Core(lanes=2), BOARDS[name])


def test_build_gathers_all_that_the_board_needs(project_of):
    project = project_of(system_on("pynq-z2"))
    done = project.build()
    assert done.returncode == 0, done.stderr
    names = sorted(path.name for path in project.deploy.iterdir())
    assert names == ["cpmss.bit", "cpmss.hwh", "cpmss.json", "cpmss.pyz", "run.sh"]
    assert Core.from_json((project.deploy / "cpmss.json").read_text()) == Core(lanes=2)


def test_only_a_good_build_replaces_the_last(project_of):
    project = project_of(system_on("pynq-z2"))
    project.build(**{"STATS.WNS": "0.5"})
    (project.deploy / "notes.txt").write_text("mine")
    assert project.build(**{"STATS.WNS": "-1"}).returncode == 1
    assert (project.deploy / "cpmss.bit").read_text() == "slack 0.5"
    assert project.build(**{"STATS.WNS": "0.0"}).returncode == 0
    assert (project.deploy / "cpmss.bit").read_text() == "slack 0.0"
    assert (project.deploy / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"STATS.WNS": "-0.001"}, "the setup slack is -0.001 ns"),
        ({"STATS.WHS": "-0.02"}, "the hold slack is -0.02 ns"),
        ({"STATS.TPWS": "-0.3"}, "the pulse-width slack is -0.3 ns"),
        ({"STATS.WNS": ""}, "no setup slack"),
        ({"PROGRESS": "40%"}, "implementation failed"),
        ({"missing_ip": "processing_system7"}, "has no IP xilinx.com:ip:processing_system7"),
    ],
)
def test_a_failed_build_says_why_and_yields_nothing(state, message, project_of):
    project = project_of(system_on("pynq-z2"))
    done = project.build(**state)
    assert done.returncode == 1
    assert message in done.stderr.splitlines()[0]
    assert not project.deploy.exists()


@pytest.mark.parametrize(
    ("name", "timed", "expected_mhz"),
    [
        ("pynq-z2", "100.000000", 100),
        ("pynq-z2", "123.076920", 1000 / 9),
        ("zcu104", "249.997498", 250),
        ("zcu104", "199.998001", 187.5),
        ("kv260", "249.997498", 250),
        ("kv260", "24.999750", 25),
    ],
)
def test_board_clock_is_the_timed_one_or_next_slower(name, timed, expected_mhz, project_of):
    project = project_of(system_on(name))
    rate = r'((?:ACT_FPGA0_PERIPHERAL|PL0_REF_CTRL__ACT)_FREQMHZ" VALUE=")[\d.]+'
    project.edit("built.hwh", rate, rf"\g<1>{timed}")
    assert f"will run at {expected_mhz:.1f} MHz" in project.build().stdout
    old = (project.folder / "built.hwh").read_bytes()
    new = (project.deploy / "cpmss.hwh").read_bytes()
    divisor = rb'(?:FCLK0_PERIPHERAL|PL0_REF_CTRL_)_DIVISOR[01]" VALUE="(\d+)"'
    assert re.sub(divisor, b"", old) == re.sub(divisor, b"", new)
    first, second = map(int, re.findall(divisor, new))
    assert max(first, second) < 64
    assert BOARDS[name].pll_mhz / (first * second) == pytest.approx(expected_mhz)


def test_a_hand_off_file_without_divisors_fails_the_build(project_of):
    project = project_of(system_on("pynq-z2"))
    project.edit("built.hwh", "PCW_FCLK0_PERIPHERAL_DIVISOR1", "RENAMED")
    assert "has no PCW_FCLK0_PERIPHERAL_DIVISOR1" in project.build().stderr
    assert not project.deploy.exists()


def test_other_releases_get_a_warning(project_of):
    done = project_of(system_on("kv260")).build(version="2021.2")
    assert "written for Vivado 2022.1 to 2025.2, not 2021.2" in done.stdout


def test_a_board_entry_stays_text(project_of):
    part = 'x {[exit 3] $name; "\\'
    project = project_of(System(Core(), replace(BOARDS["kv260"], part=part)))
    assert project.build().returncode == 0
    assert ["create_project", "-force", "cpmss", "vivado", "-part", part] in project.record


def test_a_prefixed_project_builds_deploys_and_loads(project_of):
    project = project_of(system := system_on("pynq-z2"), prefix="small")
    (project.folder / "built.hwh").write_text(hwh(system).replace("cpmss_", "small_"))
    done = project.build()
    assert done.returncode == 0, done.stderr
    assert not [words for words in project.record if "cpmss" in " ".join(words)]
    assert ["create_bd_design", "small"] not in project.record, "that is a word of Verilog"
    assert ["set_property", "top", "small_design_wrapper", "sources_1"] in project.record
    assert {path.name for path in project.deploy.iterdir()} == {
        "small.bit", "small.hwh", "small.json", "small.pyz", "run.sh", "01_first_run.ipynb",
    }  # fmt: skip

    simulated = virtual_bitstream(system.core, board="pynq-z2")
    (project.deploy / "small.bit").write_bytes(simulated.read_bytes())
    with ModemOverlay(project.deploy, device=VirtualBoard("pynq-z2")) as modem:
        assert modem.core == system.core
    printed = subprocess.check_output(
        ["bash", project.deploy / "run.sh", "run", "--device=model", "--symbols=9", "--json"],
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
    )
    assert json.loads(printed)["symbols"] == 9

    (project.deploy / "01_first_run.ipynb").write_text("mine")
    assert project.build().returncode == 0
    assert (project.deploy / "01_first_run.ipynb").read_text() == "mine"
