"""What a shell holds for other projects must neither change a tool's work nor stop it."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from amaranth import Module, Signal

from cpmss import Core, ToolError, Waveform
from cpmss_rtl.regression.runner import build_simulator, core_sources, simulate
from cpmss_rtl.tools import verilator
from cpmss_rtl.tools.environment import wasm_environment
from cpmss_rtl.tools.export import plain_verilog
from cpmss_rtl.tools.yosys import yosys

SMALL = Core(Waveform(3, 1), lanes=1)
FOREIGN = {
    "COCOTB_TEST_FILTER": "clock_counter",
    "COCOTB_TESTCASE": "clock_counter",
    "COCOTB_LIST_TESTS": "1",
    "COCOTB_USER_COVERAGE": "1",
    "CPMSS_CORE": "{}",
    "GPI_USERS": "missing.so",
    "GPI_EXTRA": "missing.so",
    "PYGPI_USERS": "missing:start",
    "SIM_CMD_PREFIX": "false",
    "WAVES": "perhaps",
    "GUI": "gnome",
    "PYTHONOPTIMIZE": "1",
    "AMARANTH_USE_YOSYS": "system",
    "YOSYS": "false",
    "YOWASP_MOUNT": "nonsense",
}


@pytest.fixture
def foreign(monkeypatch):
    for name, value in FOREIGN.items():
        monkeypatch.setenv(name, value)


def inverter():
    m, a, b = Module(), Signal(name="a"), Signal(name="b")
    m.d.comb += b.eq(~a)
    return plain_verilog(m, "inverter", [a, b])


def test_the_regression_runs_what_was_asked_for_with_its_checks(foreign, tmp_path):
    sources, identity = core_sources(SMALL), str(int.from_bytes(b"CPMM", "big"))
    sources["modulator"] = sources["modulator"].replace(identity, "7")
    outcome = simulate(SMALL, build_simulator(SMALL, sources), tmp_path, only="register_map")
    assert len(outcome.cases) == 3 and all("register_map" in case.name for case in outcome.cases)
    (failure,) = outcome.failures
    assert "modulator" in failure and "byte 0x0 is 7" in failure


@pytest.mark.xdist_group("yosys")
def test_yosys_converts_and_reads_a_design(foreign, tmp_path):
    (tmp_path / "design.v").write_text(inverter())
    assert "$not" in yosys("read_verilog design.v; stat", tmp_path)


def test_the_compiler_may_have_a_launcher_and_options(tmp_path, monkeypatch):
    launcher = tmp_path / "a launcher"
    launcher.write_text('#!/bin/sh\necho "$CCACHE_DIR" "$@"\n')
    launcher.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CCACHE_DIR", "kept")
    for named, said in (("./a launcher", "kept\n"), ("'./a launcher' g++ -g", "kept g++ -g\n")):
        monkeypatch.setenv("CXX", named)
        assert verilator.run(verilator._compiler(), Path("/")) == said
    monkeypatch.setenv("CXX", "'g++")
    with pytest.raises(ToolError, match="cannot split CXX"):
        verilator._compiler()


def test_setup_takes_such_a_compiler_and_installs_nowhere_else(tmp_path):
    python = tmp_path / "python"
    # It stands in for Python's venv, and gives a pip that tells where it would install.
    python.write_text(
        f'#!/bin/sh\n[ "$1" = -m ] || exec {shlex.quote(sys.executable)} "$@"\n'
        "mkdir -p .venv/bin; echo 'echo into ${PIP_TARGET:-.venv}' >.venv/bin/pip\n"
        "chmod +x .venv/bin/pip\n"
    )
    python.chmod(0o755)
    variables = {**os.environ, "PYTHON": str(python), "CXX": "env g++", "PIP_TARGET": "elsewhere"}
    script = Path(__file__).parents[3] / "scripts/setup.sh"
    subprocess.run(["sh", script], cwd=tmp_path, env=variables, check=True)
    assert "into .venv" in (tmp_path / ".venv/install.log").read_text()


@pytest.fixture
def useless_home(tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "a file"))
    monkeypatch.setenv("CPMSS_CACHE", str(tmp_path / "cache"))
    for name in ("XDG_CACHE_HOME", "YOWASP_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)


def test_without_a_home_the_tools_keep_their_code_in_our_cache(useless_home, tmp_path, monkeypatch):
    assert tmp_path / "cache" in Path(wasm_environment("YoWASP")["YOWASP_CACHE_DIR"]).parents
    monkeypatch.setenv("YOWASP_CACHE_DIR", "/chosen")
    assert wasm_environment("YoWASP")["YOWASP_CACHE_DIR"] == "/chosen"
    monkeypatch.delenv("CPMSS_CACHE")
    with pytest.raises(ToolError, match="set CPMSS_CACHE"):
        wasm_environment("YoWASP")


@pytest.mark.verify
def test_verilog_is_made_without_a_home(useless_home, tmp_path):
    assert "module inverter" in inverter()
    assert any(path.is_file() for path in (tmp_path / "cache").glob("*/wasmtime/**/*"))
