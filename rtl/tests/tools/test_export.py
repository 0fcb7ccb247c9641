import os
import subprocess
import sys

import pytest

from cpmss import Core, InputError, Link, ToolError, Waveform
from cpmss.files import package_files
from cpmss_rtl import verilog
from cpmss_rtl.tools import verilator
from cpmss_rtl.tools.export import module_name

GENERAL = Waveform(4, 2, 3, mod_index="1/3", memory=3, pulse="gauss", selection="alternate")
CORES = {
    "im": Core(),
    "cim": Core(Link(Waveform(index_bits=2, psk_bits=2), 3)),
    "bank": Core(Link(GENERAL, 2), lanes=2),
}


@pytest.mark.parametrize("kind", ["detector", "modulator"])
@pytest.mark.parametrize("name", CORES)
def test_verilog_passes_lint_and_holds_no_path(name, kind, tmp_path):
    text = verilog(CORES[name], kind)
    verilator.lint(tmp_path, module_name(kind), text)
    assert ".py" not in text
    assert "/" not in text[text.index("\nmodule ") : text.rindex("endmodule")]


@pytest.mark.parametrize("waiver", verilator.WAIVERS)
def test_each_waiver_is_needed(waiver, tmp_path):
    others = [name for name in verilator.WAIVERS if name != waiver]
    with pytest.raises(ToolError, match=waiver):
        verilator.lint(tmp_path, "cpmss_detector", verilog(CORES["cim"], "detector"), others)


def test_verilog_is_the_same_from_another_process_and_folder(tmp_path):
    code = (
        "import sys, cpmss, cpmss_rtl;"
        "print(cpmss_rtl.verilog(cpmss.Core.from_json(sys.argv[1]), 'detector'), end='')"
    )
    again = subprocess.check_output(
        [sys.executable, "-c", code, CORES["bank"].to_json()],
        cwd=tmp_path,
        env={**os.environ, "CPMSS_CACHE": str(tmp_path), "PYTHONHASHSEED": "12345"},
        text=True,
    )
    assert again == verilog(CORES["bank"], "detector")


def test_what_registers_set_does_not_change_the_hardware():
    other = Core(Link(Waveform(index_bits=2, psk_bits=2, pilot_interval=9), 3, beta=0.5))
    assert verilog(other, "detector") == verilog(CORES["cim"], "detector")


@pytest.mark.parametrize(
    ("core", "kind", "cause"),
    [
        (Core(Waveform(11, 9), correlator="bank"), "detector", "up to 256 codewords"),
        (Core(Waveform(mod_index="1/999", memory=4)), "modulator", "smaller denominator"),
        (Core(), "equaliser", "detector, modulator"),
        (Core(), "receiver", "--decode fabric"),
    ],
)
def test_what_cannot_be_built_is_refused(core, kind, cause):
    with pytest.raises(InputError, match=cause):
        verilog(core, kind)


def test_a_missing_compiler_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(ToolError, match=r"C\+\+ compiler 'no-such-compiler', which is missing"):
        verilator.build(tmp_path, "top", {"top.v": "module top; endmodule"}, output="top")


@pytest.mark.parametrize(
    "name", ["cpmss_rtl/cores/limits.py", "cpmss_rtl/a/b/new.py", "cpmss/a/new.py"]
)
def test_a_change_to_any_source_makes_the_verilog_again(name, tmp_path):
    for path, content in package_files("cpmss", "cpmss_rtl").items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(content)
    code = (
        "import hashlib, sys, cpmss_rtl; export = sys.modules[cpmss_rtl.verilog.__module__];"
        "print(hashlib.sha256(repr(export._generator_sources()).encode()).hexdigest())"
    )
    before = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path) == before
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    with (tmp_path / name).open("a") as file:
        file.write("# changed\n")
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path) != before
