from pathlib import Path

import numpy as np
import pytest
import sigmf.validate

from cpmss import modulate, to_symbols
from cpmss.recordings import open_recording

NOMA = "--scheme cim --users 2"


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(name):
    with open_recording(name) as recording:
        return recording.read(), recording.metadata


@pytest.mark.parametrize("pilots", [0, 9])
def test_the_true_bits_and_gains_explain_the_samples(pilots, cli):
    """What they leave is noise of the stated power. The packet is longer than one piece."""
    options = f"--channel rayleigh --ibo 3 --ebn0 30 --user 2 --pilot-interval {pilots}"
    assert cli("record -o x --symbols 4500", NOMA, options).status == 0
    samples, truth = load("x")
    waveform = truth.link.waveform
    x = modulate(truth.link, [to_symbols(waveform, payload) for payload in truth.payloads])
    backoff = 10 ** (-3 / 20)
    distorted = x / (1 + np.abs(backoff * x) ** 4) ** (1 / 4)  # the gains include the back-off
    noise = samples - distorted * np.repeat(truth.gains, 252)

    # Es/N0 is 4 bits at 30 dB, before a fading of mean power 2 and the back-off.
    snr = np.mean(np.abs(truth.gains) ** 2) / np.mean(np.abs(noise) ** 2)
    fades = truth.gains.size / (pilots + 1)
    assert snr == pytest.approx(4e3 / 252 * 2 * backoff**2, rel=4 / np.sqrt(fades))
    assert np.abs(samples).max() == pytest.approx(1)
    if pilots:
        blocks = truth.gains.reshape(-1, pilots + 1)
        assert (blocks == blocks[:, :1]).all()


@pytest.mark.parametrize("name", ["x", "x.sigmf", "x.cs16", "x.cu8", "x.wav"])
def test_detect_replays_it_for_every_user(name, cli):
    written = cli("record --json --users 3 --beta 0.1 --symbols 101 --ibo 15 -o", name).json
    sigmf.validate.main((written["files"][-1],))  # exits if it finds a fault
    for user, sent in enumerate(load(name)[1].payloads, 1):
        found = cli(f"detect {name} --device model --json -o out --user {user}").json
        assert Path("out").read_bytes() == sent
        assert (found["symbols"], found["bits"], found["bit_errors"]) == (101, 400, 0)
        assert found["warnings"] == []


def test_bit_errors_are_counted_for_the_recorded_user(cli):
    cli("record -o x --channel rayleigh --ebn0 15 --user 2 --symbols 3000", NOMA)
    found = cli("detect x --device model --json -o out").json
    sent, received = load("x")[1].payloads[1], Path("out").read_bytes()
    wrong = (int.from_bytes(sent, "big") ^ int.from_bytes(received, "big")).bit_count()
    assert (found["user"], found["gain_source"]) == (2, "recording")
    assert 0 < found["bit_errors"] == wrong < found["bits"] / 10


@pytest.mark.parametrize(("pilots", "source"), [(0, "recording"), (8, "pilots")])
def test_the_virtual_board_replays_it_as_the_model_does(pilots, source, cli):
    cli("record -o x --channel rayleigh --ibo 3 --ebn0 20", NOMA, f"--pilot-interval {pilots}")
    for device in ("model", "virtual"):
        found = cli(f"detect x --user 2 --json --device {device} --csv {device}.csv").json
        assert found["gain_source"] == source
    assert Path("virtual.csv").read_text() == Path("model.csv").read_text()


def test_a_carrier_offset_runs_through_the_whole_packet(cli):
    cli("record -o x --symbols 2200 --carrier-offset 0.013")
    gains = load("x")[1].gains
    assert np.allclose(gains, np.exp(2j * np.pi * 0.013 * np.arange(2200)), atol=1e-5)


def test_the_seed_decides_the_recording(cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli(f"record --symbols 8 --ebn0 9 --seed {seed} -o {name}")
    a, b, c = (load(name)[0] for name in "abc")
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_modulate_over_a_recording_leaves_no_stale_metadata(cli):
    Path("payload").write_bytes(b"new")
    cli("record --symbols 8 -o x.cs16", NOMA)
    cli("modulate payload -o x.cs16 --device model")
    assert cli("detect x.cs16 -o out --device model --json").json["bits"] is None
    assert Path("out").read_bytes() == b"new"


def test_a_format_with_no_place_for_the_truth_says_so(cli):
    outcome = cli("record --symbols 8 -o x.mat")
    assert outcome.status == 0
    assert "true bits and gains are not kept" in outcome.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-o x --ebn0 0:2:10", "one Eb/N0"),
        ("-o x --user 2", "user must be"),
        ("-o x --symbols 2e6", "symbols must be"),
        ("-o x.wav --symbols 1e6 --sf 12", "at most 4 GiB"),
        ("-o x.bin", "unknown format"),
        ("-o - --json", "pipe"),
    ],
)
def test_refusals(options, cause, cli, tmp_path):
    outcome = cli("record", options)
    assert (outcome.status, outcome.out, list(tmp_path.iterdir())) == (2, "", [])
    assert cause in outcome.err
