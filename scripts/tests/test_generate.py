import json
import os
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cpmss import Core, Link, ReceiverSpec, SearcherSpec, TransmitterSpec, Waveform
from cpmss.device.cores import descriptors
from cpmss.device.register_files import register_files
from cpmss.fixed.words import WORDS
from cpmss_pynq.project.boards import BOARDS
from cpmss_pynq.project.notebooks import notebooks
from cpmss_rtl import verilog

REGISTERS = [r for each in descriptors(Core()).values() for r in each.registers.values()]
CORES = {
    "cpmss.json", "cpmss_detector.v", "cpmss_modulator.v", "cpmss_noise.v",
    "cpmss_registers.md", "cpmss_registers.h", "cpmss_registers.json",
    "cpmss.core", "cpmss_tb.v", *(f"cpmss_tb_{kind}.hex" for kind in descriptors(Core())),
}  # fmt: skip
PROJECT = CORES | {"build.tcl", "block_design.tcl", "run.sh", "cpmss.pyz", "01_first_run.ipynb"}
BAD_PREFIXES = ("", "9a", "a-b", "../a", "a_", "a__b", "é", "a" * 33, "a_tb", "[exit]")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_writes_both_cores_and_their_parameters(cli, tmp_path):
    folder = tmp_path / "new" / "cores"
    result = cli("generate --json -o", folder).json
    assert set(result["files"]) == set(contents(folder)) == CORES
    assert (result["board"], result["lanes"]) == (None, 4)
    assert Core.from_json((folder / "cpmss.json").read_text()) == Core()
    for kind in ("detector", "modulator"):
        assert (folder / f"cpmss_{kind}.v").read_text() == verilog(Core(), kind)


def test_the_register_page_and_json_hold_the_whole_map(cli, tmp_path):
    fingerprint = cli("generate --json -o", tmp_path).json["fingerprint"]
    page = (tmp_path / "cpmss_registers.md").read_text(encoding="utf-8")
    for register in REGISTERS:
        for field in register.fields:
            rows = re.findall(rf"\| 0x{register.offset:02X} \|.*`{field.name}`", page)
            assert len(rows) == sum(field.name in other.unpack(0) for other in REGISTERS)
    assert "| 0x0C | constant | 15:8 | `index_bits` | 4 |" in page
    assert "| result | 47:32 | `i` | signed |" in page
    stored = json.loads((tmp_path / "cpmss_registers.json").read_text())
    assert (stored["format"], stored["version"]) == ("cpmss-registers", 1)
    values = {each["name"]: each["value"] for each in stored["registers"]["modulator"]}
    assert values["identity"].to_bytes(4, "big") == b"CPMM"
    assert (values["fingerprint"], values["cycles"]) == (fingerprint, None)


def test_a_compiler_lays_the_header_out_as_numpy_does(cli, tmp_path):
    assert cli("generate -o", tmp_path).status == 0
    claims = [
        "CPMSS_DETECTOR_SHORT_PACKETS == 0x78",
        "(CPMSS_DETECTOR_WAVEFORM_VALUE & CPMSS_DETECTOR_WAVEFORM_INDEX_BITS_MASK)"
        " >> CPMSS_DETECTOR_WAVEFORM_INDEX_BITS_SHIFT == 4",
    ]
    for word in WORDS:
        claims.append(f"sizeof(cpmss_{word.name}) == {word.dtype.itemsize}")
        for name, (_, offset) in word.dtype.fields.items():
            claims.append(f"offsetof(cpmss_{word.name}, {name}) == {offset}")
    source = '#include <stddef.h>\n#include "cpmss_registers.h"\n'
    source += "".join(f'static_assert({claim}, "");\n' for claim in claims)
    command = ["g++", "-fsyntax-only", "-Werror", "-x", "c++", "-"]
    subprocess.run(command, input=source, text=True, cwd=tmp_path, check=True)


def test_a_board_sets_the_lanes_and_the_clock(cli, tmp_path):
    result = cli("generate --board PYNQ-Z2 --scheme cim --users 2 --json -o", tmp_path).json
    assert set(contents(tmp_path)) == PROJECT | {"02_noma_and_amplifier.ipynb"}
    assert (result["board"], result["lanes"], result["clock_mhz"]) == ("pynq-z2", 2, 100)
    link = Link(Waveform(index_bits=2, psk_bits=2), users=2)
    assert Core.from_json((tmp_path / "cpmss.json").read_text()) == Core(link, lanes=2)

    (tmp_path / "deploy").mkdir()
    outcome = cli("generate --board pynq-z1 --lanes 1 --clock-mhz 62.5 -o", tmp_path)
    assert "vivado -mode batch -source build.tcl" in outcome.out
    assert "holds an earlier build" in outcome.err
    assert "PCW_FPGA0_PERIPHERAL_FREQMHZ 62.5 " in (tmp_path / "block_design.tcl").read_text()


def test_help_names_every_board(cli):
    text = "".join(cli("generate --help").out.split())
    assert all(name in text for name in BOARDS)


def test_a_project_is_repeatable_and_holds_no_path(cli, tmp_path):
    for name in "ab":
        assert cli("generate --board kv260 -o", tmp_path / name).status == 0
    first, second = contents(tmp_path / "a"), contents(tmp_path / "b")
    assert first.keys() == second.keys()
    for name, content in first.items():
        assert content == second[name], name
        for path in (tmp_path, Path(__file__).parents[2], Path(sys.prefix)):
            assert os.fsencode(path) not in content


def test_run_sh_uses_the_bundle_alone_and_passes_its_words_on(cli, tmp_path):
    folder = tmp_path / "on the board"
    assert cli("generate --board zcu104 -o", folder).status == 0
    for built in ("cpmss.bit", "cpmss.hwh"):
        (folder / built).touch()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PYTHONVERBOSE": "1"}

    def run(*words):
        command = [shutil.which("bash"), "on the board/run.sh", *words]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    done = run("run", "--device", "model", "--symbols", "20", "--json", "--plot", "my plot.svg")
    assert json.loads(done.stdout)["symbols"] == 20
    assert (tmp_path / "my plot.svg").exists()
    origins = re.findall(r"^import '?(cpmss[\w.]*)'? # (.*)", done.stderr, re.M)
    assert origins
    assert all("zip" in origin.lower() for _, origin in origins)
    assert run("run", "--device", "model", "--sf", "99").returncode == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--board zedboard", "pynq-z2, pynq-z1, zcu104, kv260"),
        ("--board virtual", "pynq-z2, pynq-z1, zcu104, kv260"),
        ("--board pynq-z2 --lanes 4", "cannot feed 4 lanes"),
        ("--board pynq-z2 --clock-mhz 0", "from 25 to 250"),
        *((f"--prefix={bad}", "cannot use the prefix") for bad in BAD_PREFIXES),
        ("--clock-mhz 100", "name its --board"),
        ("--oversampling 6 --lanes 4", "do not divide"),
        ("--correlator hadamard --memory 2", "use the bank correlator"),
        ("--correlator bank --sf 12 --index-bits 10", "up to 256 codewords"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, arguments, cause):
    outcome = cli("generate", arguments, "-o", tmp_path / "out")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert not (tmp_path / "out").exists()


def test_what_is_there_is_not_spoiled(cli, tmp_path):
    script = tmp_path / "build.tcl"
    script.write_text("mine")
    assert "not a folder" in cli("generate -o", script).err
    assert "cpmss did not write it" in cli("generate --board kv260 -o", tmp_path).err
    assert contents(tmp_path) == {"build.tcl": b"mine"}

    script.unlink()
    assert cli("generate --board kv260 -o", tmp_path).status == 0
    before = contents(tmp_path)
    outcome = cli("generate --lanes 1 -o", tmp_path)
    assert (outcome.status, contents(tmp_path)) == (2, before)
    assert "add --board" in outcome.err


def test_a_generate_that_fails_leaves_the_old_project_whole(cli, tmp_path):
    """The zip application is too large for the disk, and the small files go before it."""
    assert cli("generate --board pynq-z2 -o", tmp_path).status == 0
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes() + b"old")
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before["cpmss.pyz"]) - 9, limits[1]))
    try:
        outcome = cli("generate --board pynq-z2 -o", tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (outcome.status, "File too large" in outcome.err) == (1, True)
    assert str(tmp_path) in outcome.err
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("board", "lanes"), [("pynq-z2", 4), ("kv260", 8)])
def test_packed_samples_double_a_boards_lanes(cli, tmp_path, board, lanes):
    result = cli(f"generate --sf 3 --sample-bits 8 --board {board} --json -o", tmp_path).json
    assert result["lanes"] == lanes
    assert "    int8_t i;" in (tmp_path / "cpmss_registers.h").read_text()
    outcome = cli(f"generate --sf 3 --lanes {lanes} --board {board} -o", tmp_path)
    assert outcome.status == 2 and f"use {lanes // 2}, or --sample-bits 8" in outcome.err


def test_a_prefix_replaces_only_its_own_builds_files(cli, tmp_path):
    (tmp_path / "package.json").write_text("mine")
    assert "did not write it" in cli("generate --prefix package -o", tmp_path).err
    assert contents(tmp_path) == {"package.json": b"mine"}
    for _ in range(2):
        files = cli("generate --prefix build --board kv260 --json -o", tmp_path).json["files"]
        assert set(files) == {name.replace("cpmss", "build") for name in PROJECT}
    assert "add --board" in cli("generate --prefix build -o", tmp_path).err
    assert "did not write it" in cli("generate --prefix other --board kv260 -o", tmp_path).err


def test_a_project_has_the_notebooks_for_its_cores_and_keeps_a_users_changes(cli, tmp_path):
    for core, numbers in (
        (Core(receiver=ReceiverSpec()), ["01"]),
        (Core(searcher=SearcherSpec()), ["01", "03"]),
        (Core(Link(users=2), copies=1), ["01", "02", "04"]),
    ):
        assert [name[:2] for name in notebooks(core)] == numbers
    (tmp_path / "01_first_run.ipynb").write_text("mine")
    assert cli("generate --board kv260 -o", tmp_path).status == 0
    assert (tmp_path / "01_first_run.ipynb").read_text() == "mine"


@pytest.mark.parametrize(
    ("kind", "name", "value", "shown"),
    [
        ("searcher", "transfer_symbols", 64, "64"),
        ("searcher", "last_bin", 128, "128"),
        ("receiver", "threshold", 552, "552"),
        ("receiver", "rate_step", 2**32 - 1, "0xFFFFFFFF"),
        ("transmitter", "amplitude", 32512, "32512"),
        ("detector", "chain", 0, "0"),
    ],
)
def test_the_page_the_header_and_the_json_give_each_value_after_reset(kind, name, value, shown):
    core = Core(searcher=SearcherSpec(), receiver=ReceiverSpec(), transmitter=TransmitterSpec())
    page, header, stored = register_files(core).values()
    assert f"`{name}` | {shown} |" in page.partition(f"## {kind.title()}")[2].partition("##")[0]
    assert f"CPMSS_{kind}_{name}_RESET_VALUE".upper() + f" 0x{value:08X}u" in header
    assert [r["reset"] for r in json.loads(stored)["registers"][kind] if r["name"] == name] == [
        value
    ]
