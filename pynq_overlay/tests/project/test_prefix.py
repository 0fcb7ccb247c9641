"""Two builds and a user's own files make one design, and one program."""

import re
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import pytest

from cpmss import Core, InputError, ReceiverSpec, SearcherSpec, TransmitterSpec, Waveform
from cpmss.device.cores import descriptors
from cpmss_pynq import generate, open_modem
from cpmss_rtl import verilog
from cpmss_rtl.tools import icarus, verilator
from cpmss_rtl.tools.export import stored_verilog

#: One prefix begins as the cores' ports do, and one as the default.
BUILDS = {"s": Core(), "cpmss_B": Core(Waveform(3, 1), lanes=1, sample_bits=8, copies=1)}
STRICT_C = ("gcc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror")
EVERY_CORE = Core(
    Waveform(3, 1), lanes=1, copies=1, searcher=SearcherSpec(5), transmitter=TransmitterSpec(5),
    receiver=ReceiverSpec(5, 1 / 32),
)  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("builds")
    for prefix, core in BUILDS.items():
        generate(core, folder, prefix=prefix)
    return folder


def call(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def orders(folder, timescale):
    """A user's top before, between and after a core of each build."""
    (folder / "top.v").write_text(
        f"{timescale}\nmodule top; s_modulator a(); cpmss_B_modulator b();\n"
        "initial $printtimescale; endmodule\n"
    )
    return permutations(["s_modulator.v", "cpmss_B_modulator.v", "top.v"])


@pytest.mark.verify
def test_no_name_in_any_core_keeps_the_default(tmp_path):
    for name in generate(EVERY_CORE, tmp_path, prefix="mine"):
        assert name.startswith("mine")
        assert not re.findall(r"(?i)cpmss[_.:]\w.*|::cpmss.*", (tmp_path / name).read_text()), name
    (tmp_path / "main.c").write_text('#include "mine_registers.h"\n')
    call(tmp_path, *STRICT_C, "-fsyntax-only", "main.c")


def test_no_module_is_in_both_builds(folder):
    modules = [
        m
        for path in folder.glob("*_*.v")
        for m in re.findall(r"(?m)^module (\S+?)\b", path.read_text())
    ]
    assert len(set(modules)) == len(modules) > 20


def test_both_headers_compile_in_one_c_program(folder):
    (folder / "main.c").write_text(
        '#include "s_registers.h"\n#include "cpmss_B_registers.h"\n#include "s_registers.h"\n'
        "int main(void) {\n"
        "    return S_DETECTOR_FINGERPRINT_VALUE == CPMSS_B_DETECTOR_FINGERPRINT_VALUE\n"
        "        || sizeof(struct s_sample) != 4 || sizeof(struct cpmss_B_sample) != 2;\n}\n"
    )
    call(folder, *STRICT_C, "main.c", "-o", "main")
    call(folder, "./main")


@pytest.mark.parametrize("timescale", ["", "`timescale 1us / 1ns"])
def test_verilator_takes_them_in_any_order_beside_a_users_file(folder, timescale):
    lint = [
        str(verilator.ROOT / "bin/verilator_bin"),
        "--lint-only",
        "-Wno-WIDTH",
        "-Wno-PINMISSING",
    ]
    for files in orders(folder, timescale):
        assert "Warning" not in verilator.run([*lint, "--top-module", "top", *files], folder)


@pytest.mark.verify
@pytest.mark.parametrize(("timescale", "unit"), [("", "1s"), ("`timescale 1us / 1ns", "1us")])
def test_icarus_does_too_and_leaves_the_users_timescale(folder, timescale, unit):
    icarus.require()
    for files in orders(folder, timescale):
        said = call(folder, "iverilog", "-g2005", "-Wtimescale", "-s", "top", *files)
        assert "modulator" not in said
        assert f"(top) is {unit} /" in call(folder, "vvp", "-n", "a.out")


@pytest.mark.verify
@pytest.mark.parametrize(("name", "tool"), [("cpmss_B_tb.v", "iverilog"), ("s.core", "fusesoc")])
def test_each_test_bench_passes_beside_the_other_build(folder, name, tool, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    command = re.search(f"{tool} .*", (folder / name).read_text())[0]
    assert "PASS" in call(folder, "sh", "-c", command).split()


def test_each_build_is_found_and_runs(folder):
    for prefix, core in BUILDS.items():
        stored = stored_verilog(folder / f"{prefix}.json", core)
        for kind in descriptors(core):
            assert stored[kind] == verilog(core, kind)
    with open_modem(device="virtual", bitstream=folder / "s.json") as modem:
        assert modem.core == BUILDS["s"]
    with pytest.raises(InputError, match="holds 2 builds; name one"):
        open_modem(device="virtual", bitstream=folder)
