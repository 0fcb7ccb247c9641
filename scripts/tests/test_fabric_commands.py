"""`--encode fabric` and `--decode fabric`, as a user gives them."""

import io
import json
import sys
from pathlib import Path

import pytest

from cpmss import Core, ReceiverSpec, TransmitterSpec
from cpmss_pynq.virtual import virtual_bitstream

DATA = b"one.two."
RATES = "--sf 5 --sample-rate 1.024M"
FABRIC = "--encode fabric --decode fabric"
#: The cores of the driver's tests, so that their simulators serve here too.
BUILD = f"--sf 3 --index-bits 1 --lanes 1 --search-sf 5 --search-range 1/32 {FABRIC}"
with_simulators = pytest.mark.xdist_group("packet cores")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").write_bytes(DATA)


def test_the_fabric_prints_the_same_keys_and_writes_the_same_files(cli, monkeypatch):
    cli(f"transmit data -o a.cs8 {RATES} --packet-bytes 4 --encode fabric --device model")
    host = cli(f"receive a.cs8 {RATES} --json").json
    pipe = io.TextIOWrapper(io.BytesIO(Path("a.cs8").read_bytes()))
    monkeypatch.setattr(sys, "stdin", pipe)
    outputs = "-o out --plot a.png --annotate a.sigmf-meta"
    found = cli(f"receive - --format cs8 {RATES} {outputs} --decode fabric --device model --json")
    found = found.json
    assert Path("out").read_bytes() == DATA and found["warnings"] == []
    assert len(json.loads(Path("a.sigmf-meta").read_text())["annotations"]) == 2
    for ours, theirs in [(found, host), (found["counts"], host["counts"])]:
        assert ours.keys() == theirs.keys()
    for ours, theirs in zip(found["packets"], host["packets"], strict=True):
        assert ours.keys() == theirs.keys()
        assert ours["start_sample"] == pytest.approx(theirs["start_sample"], abs=4)


@with_simulators
def test_a_generated_build_runs_every_command_as_the_model_does(cli):
    result = cli(f"generate {BUILD} --board pynq-z2 -o built --json").json
    assert {"cpmss_receiver.v", "cpmss_transmitter.v"} <= set(result["files"])
    assert result["searcher"] is None and result["receiver"]["max_offset"] == 1 / 32
    core = Core.from_json(Path("built/cpmss.json").read_text())
    assert (core.receiver, core.transmitter) == (ReceiverSpec(5, 1 / 32), TransmitterSpec(5))
    assert "receiver" in Path("built/cpmss.core").read_text()
    results = {}
    for device in ("model", "virtual"):
        on = f"--device {device} --bitstream {virtual_bitstream(core)} --json"
        assert cli(f"transmit data -o {device}.cs16 {RATES} --encode fabric {on}").status == 0
        found = cli(f"receive {device}.cs16 {RATES} --decode fabric {on}").json
        sweep = f"per --sf 5 --packet-bytes 2 --snr 5 --max-packets 1 --max-offset 2k {FABRIC} {on}"
        results[device] = Path(f"{device}.cs16").read_bytes(), found["packets"], found["counts"]
        assert cli(sweep).json["points"][0]["lost"] == 0
    assert results["model"] == results["virtual"]
    assert [each["payload"] for each in results["model"][1]] == [DATA.hex()]


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("transmit data -o a --encode fabric", "--encode fabric needs --device"),
        ("receive data --format cu8 --decode fabric", "--decode fabric needs --device"),
        ("per --decode fabric", "--decode fabric needs --device"),
        ("per --device model", "add --encode fabric or --decode fabric"),
        ("per --encode fabric --device model --bt 0.5", "no Gaussian filter"),
        ("per --sf 11 --decode fabric --device model", "5 to 10"),
        (f"receive data --format cu8 {RATES} --sf 5,6 --decode fabric --device model", "one SF"),
        ("generate -o a --board pynq-z2 --decode fabric --sf 10", "does not fit the PYNQ-Z2"),
        ("synth --core receiver --search-sf 11", "5 to 10"),
    ],
)
def test_bad_input_is_refused_with_the_fix(cli, command, said):
    outcome = cli(command)
    assert outcome.status == 2 and said in outcome.err
    assert [path.name for path in Path().iterdir()] == ["data"]


def test_a_bitstream_without_the_core_names_the_option(cli):
    on = f"--device model --bitstream {virtual_bitstream(Core())}"
    for command, option in (
        ("transmit data -o a", "encode"),
        ("receive data --format cu8", "decode"),
    ):
        assert f"with --{option} fabric" in cli(f"{command} {RATES} --{option} fabric {on}").err
