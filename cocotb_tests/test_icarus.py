"""No handshake and no valid word is ever X after reset. Only Icarus can tell.

A monitor watches the cores on every clock from the first reset, which lasts one clock. A memory
marked `no_rw_check` gives X when it is read at the address being written, since a real RAM may give
anything there.
"""

import re
import subprocess
from functools import reduce
from pathlib import Path

import pytest

from cpmss import Core, InputError, Link, ToolError, Waveform
from cpmss_rtl.regression import run_regression
from cpmss_rtl.regression.faults import drive, plant
from cpmss_rtl.regression.runner import build_icarus, core_sources, simulate
from cpmss_rtl.tools import icarus

HADAMARD = Core(Link(Waveform(4, 2, 2), users=2), lanes=2)
BANK = Core(Link(Waveform(3, 1, 1, mod_index="1/3", memory=2), users=2), lanes=4)
PACKED = Core(Link(Waveform(4, 2, 1), users=2), lanes=8, sample_bits=8, max_sf=5, detection="ml")


def with_collisions(text):
    """The Verilog, where a memory marked `no_rw_check` reads X at the address being written.

    The Verilog itself gives the old word there, but the RAM that a tool builds from it need not.
    """

    def spoil(module, name):
        writes = re.findall(rf"(?m)(?:^ +if \((.*)\)\n)?^ +{name}\[(.*?)\] <= ", module)
        ((enable, address),) = writes
        module, reads = re.subn(
            rf"(?<=<= ){name}\[(.*)\](?=;)",
            lambda read: f"{enable or 1} && {address} == {read[1]} ? 'x : {read[0]}",
            module,
        )
        assert reads
        return module

    marked = r"no_rw_check = 1 \*\)\n(?: +\(\*.*\n)* +reg \S+ (\w+) \["
    modules = re.split(r"(?m)^(?=module )", text)
    assert len(re.findall(marked, text)) == text.count("no_rw_check")
    return "".join(reduce(spoil, re.findall(marked, module), module) for module in modules)


@pytest.mark.verify
@pytest.mark.parametrize("core", [HADAMARD, BANK, PACKED], ids=["hadamard", "bank", "packed"])
def test_the_regression_passes_with_no_x(core, tmp_path, request):
    sources = {kind: with_collisions(text) for kind, text in core_sources(core).items()}
    seed = request.config.getoption("--seed")
    outcome = simulate(core, build_icarus(core, sources), tmp_path, seed=seed)
    assert outcome.cases
    assert not outcome.failures, "\n".join(outcome.failures)


@pytest.mark.verify
def test_a_read_that_meets_a_write_is_seen(tmp_path):
    """Without its longest forwarding path, an accumulator uses just such a read."""
    sources = core_sources(PACKED)
    broken = plant(sources["detector"], "set0", drive("hits_1", "{} & 3"))
    built = build_icarus(PACKED, sources | {"detector": with_collisions(broken)})
    (message,) = simulate(PACKED, built, tmp_path, only="detector_full_rate").failures
    assert re.search(r"detector_m_axis_tdata is \w*X", message)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("kind", "port", "test"),
    [
        # The idle core has no bus model, so nothing but the monitor looks at it.
        ("modulator", "s_axis_tready", "detector_full_rate"),
        ("detector", "m_axis_tvalid", "modulator_full_rate"),
        ("detector", "m_axis_tdata", "detector_full_rate"),
        ("modulator", "s_axil_bresp", "modulator_full_rate"),
    ],
)
def test_the_monitor_names_a_port_with_one_unknown_bit(kind, port, test, tmp_path):
    sources = core_sources(HADAMARD)
    top, end, rest = sources[kind].partition("endmodule")
    sources[kind] = f"{top}  assign {port} = 1'bx;\n{end}{rest}"
    (message,) = simulate(HADAMARD, build_icarus(HADAMARD, sources), tmp_path, only=test).failures
    assert re.search(rf"seed 0: {kind}_{port} is \w*X", message)


@pytest.mark.verify
def test_a_plain_bench_needs_the_start_up_event_and_one_clock_of_reset():
    def run(sources):
        bench = Path(__file__).with_name("one_clock_reset.v").read_text()
        built = icarus.build("bench", {"bench.v": bench, "cores.v": "".join(sources)})
        return subprocess.check_output(["vvp", "-n", built / icarus.OUTPUT], text=True)

    sources = core_sources(Core(Link(Waveform(index_bits=2, psk_bits=2), 2), lanes=2)).values()
    assert run(sources).startswith("8 results right, 0 clocks with X")
    as_yosys_wrote = [re.sub(r"; initial \S+ ", "", text) for text in sources]
    assert run(as_yosys_wrote).startswith("0 results right")


@pytest.mark.verify
def test_waves_are_vcd(tmp_path):
    waves = tmp_path / "waves.vcd"
    run_regression(HADAMARD, only="modulator_starved", waves=waves, simulator="icarus")
    assert "modulator_m_axis_tdata" in waves.read_text().partition("$enddefinitions")[0]


def test_a_missing_icarus_is_one_line(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match=r"\AIcarus .* apt install iverilog\)\Z"):
        run_regression(HADAMARD, simulator="icarus")


def test_an_unknown_simulator_is_refused():
    with pytest.raises(InputError, match="verilator, icarus"):
        run_regression(HADAMARD, simulator="xsim")
