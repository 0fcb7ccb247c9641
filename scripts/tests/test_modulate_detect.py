import csv
import hashlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf.validate
from scipy.io import savemat

import cpmss
from cpmss import Channel, Waveform, modulate, to_symbols
from cpmss.recordings import write_recording
from cpmss_cli import devices

DATA = Path(__file__).parents[2] / "model" / "tests" / "data"
GNU_RADIO = DATA / "gnuradio_im_sf6_bc4.cf32"
SIGNAL = np.fromfile(GNU_RADIO, "<c8")
PAYLOAD = GNU_RADIO.with_suffix(".payload").read_bytes()
NOISE_WARNING = "look like noise"


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("payload").write_bytes(PAYLOAD)


@pytest.fixture
def detect(cli):
    """The bytes that the model detects, and the JSON result."""

    def call(*arguments):
        result = cli("detect --device model --json -o out", *arguments).json
        return Path("out").read_bytes(), result

    return call


def save(samples, name="x.npy"):
    np.save(name, samples)
    return name


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count).view(complex)


def test_gnu_radio_on_the_virtual_board(cli):
    result = cli("detect", GNU_RADIO, "--device virtual --json -o out").json
    assert Path("out").read_bytes() == PAYLOAD
    assert (result["device"], result["symbols"], result["warnings"]) == ("virtual", 128, [])
    assert result["payload_sha256"] == hashlib.sha256(PAYLOAD).hexdigest()


def test_the_virtual_board_modulates_as_the_model_does(cli):
    for device in ("model", "virtual"):
        assert cli(f"modulate payload -o {device}.cf32 --device {device}").status == 0
    assert Path("virtual.cf32").read_bytes() == Path("model.cf32").read_bytes()
    exact = modulate(Waveform(), to_symbols(Waveform(), PAYLOAD))
    assert np.abs(np.fromfile("virtual.cf32", "<c8") - exact).max() < 1 / 32767


def test_without_an_output_the_payload_is_shown(cli):
    assert "sensor 17: 21.4 C" in cli("detect", GNU_RADIO, "--device model").out


@pytest.mark.parametrize(
    "name", ["x", "x.sigmf", "x.cfile", "x.SC16", "x.cs8", "x.cu8", "x.wav", "x.npy", "x.mat"]
)
def test_one_signal_in_any_form_gives_one_payload(name, cli, detect):
    write_recording(name, SIGNAL / 4)  # a few steps of an 8-bit format
    assert detect(name)[0] == PAYLOAD
    assert cli("modulate payload --device model -o", name).status == 0
    assert detect(name)[0] == PAYLOAD


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("amplitude", "dtype"), [(1e-38, "c8"), (1e38, "c8"), (1e-300, "c16"), (1e300, "c16")]
)
def test_any_amplitude(amplitude, dtype, detect):
    assert detect(save((SIGNAL.astype(complex) * amplitude).astype(dtype)))[0] == PAYLOAD
    cim = Waveform(index_bits=2, psk_bits=2)
    samples = (modulate(cim, to_symbols(cim, PAYLOAD)) * amplitude).astype(dtype)
    assert detect(save(samples), "--scheme cim")[0] == PAYLOAD


@pytest.mark.parametrize("length", [1, 2, 7, 13_001])
@pytest.mark.parametrize(
    "link",
    [
        "--sf 5 --index-bits 3 --oversampling 2 --pulse rc --mod-index 1/3 --memory 2",
        "--scheme cim --sf 7 --index-bits 5 --psk-bits 4 --oversampling 2 --pilot-interval 5",
    ],
)
def test_sigmf_needs_no_options_and_returns_exactly_the_bytes(link, length, cli, detect):
    payload = np.random.default_rng(length).bytes(length)
    Path("payload").write_bytes(payload)
    sent = cli("modulate payload -o x --device model --json", link).json
    sigmf.validate.main(("x.sigmf-meta",))  # exits if it finds a fault
    found, result = detect("x")
    assert found == payload
    assert (result["link"], result["symbols"]) == (sent["link"], sent["symbols"])
    assert result["warnings"] == []
    assert detect("x", link)[0] == payload


def test_padding_of_a_whole_byte_in_a_raw_file(cli, detect):
    link = "--scheme cim --sf 8 --index-bits 6 --psk-bits 4"
    Path("payload").write_bytes(b"four")
    assert "--payload-bytes 4" in cli("modulate payload -o x.cf32 --device model", link).err
    assert detect("x.cf32", link)[0] == b"four\0"
    assert detect("x.cf32 --payload-bytes 4", link)[0] == b"four"
    assert "only 5 of the payload's 9" in detect("x.cf32 --payload-bytes 9", link)[1]["warnings"][0]


@pytest.mark.parametrize("gain", [0.003 * np.exp(2.1j), -40j])
def test_cim_through_an_unknown_gain_and_phase(gain, cli, detect):
    link = "--scheme cim --psk-bits 3 --pilot-interval 16"
    cli("modulate payload -o x.npy --device model", link)
    sent = np.load("x.npy")
    found, result = detect(save(gain * (sent + noise(sent.size) / 2)), link)
    assert (found, result["gain_source"], result["warnings"]) == (PAYLOAD, "pilots", [])


def test_raw_cim_without_pilots_takes_phase_0_and_says_so(cli, detect):
    cli("modulate payload -o x.npy --device model --scheme cim")
    found, result = detect("x.npy --scheme cim")
    assert (found, result["gain_source"]) == (PAYLOAD, "assumed")
    assert "carrier phase was taken as 0" in result["warnings"][0]
    save(np.load("x.npy") * (-3 + 1j))
    assert detect("x.npy --scheme cim")[0] != PAYLOAD
    found, result = detect("x.npy --scheme cim --gain -3+1i")
    assert (found, result["warnings"]) == (PAYLOAD, [])


def test_pipes():
    command = [sys.executable, "-m", "cpmss_cli"]
    options = ["-", "-o", "-", "--device", "model", "--format", "wav"]
    data = PAYLOAD
    for name in ("modulate", "detect"):
        done = subprocess.run([*command, name, *options], input=data, capture_output=True)
        assert done.returncode == 0, done.stderr
        data = done.stdout
    assert data == PAYLOAD


def test_csv(detect):
    detect(GNU_RADIO, "--csv symbols.csv")
    with Path("symbols.csv").open() as file:
        rows = list(csv.DictReader(file))
    column = {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}
    assert list(column["symbol"]) == list(range(128))
    assert list(column["index"]) == [int(digit, 16) for digit in PAYLOAD.hex()]
    # The gain is 0.08 at 1.1 rad. At Es/N0 = 20 dB each estimate is off by 7 % or 0.07 rad.
    spread = 4 * 0.0707 / np.sqrt(128)
    assert column["strength"].mean() == pytest.approx(0.08, rel=spread)
    assert column["phase"].mean() == pytest.approx(1.1, abs=spread)
    # The strongest of 15 noise powers is about their 15th harmonic number, 5.2 dB.
    assert column["margin_db"].mean() == pytest.approx(20 - 5.2, abs=1)


def test_a_trailing_partial_symbol_is_reported_with_its_length(cli):
    outcome = cli("detect --device model -o out", save(np.append(SIGNAL, SIGNAL[:77])))
    assert (outcome.status, Path("out").read_bytes()) == (0, PAYLOAD)
    assert "partial symbol, 77 samples" in outcome.err


@pytest.mark.parametrize("offset", [4, 8, 37, 126, 244, 1000])
def test_a_missing_offset_is_noticed_and_found(offset, detect):
    save(np.append(noise(offset) / 20, SIGNAL))
    warnings = " ".join(detect("x.npy")[1]["warnings"])
    assert NOISE_WARNING in warnings
    assert f"with --offset {offset % 252} " in warnings
    found, result = detect(f"x.npy --offset {offset}")
    assert (found, result["warnings"]) == (PAYLOAD, [])


def test_half_a_chip_of_offset_is_harmless(detect):
    found, result = detect(save(np.roll(SIGNAL, -2)))
    assert (found, result["warnings"]) == (PAYLOAD, [])


def test_swapped_i_and_q_are_noticed_and_undone(detect):
    save(SIGNAL.imag + 1j * SIGNAL.real)
    first, second = detect("x.npy")[1]["warnings"]
    assert NOISE_WARNING in first
    assert second.endswith("much stronger with --swap-iq")
    assert detect("x.npy --swap-iq")[0] == PAYLOAD


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (noise(252 * 64), ""),
        (SIGNAL, "--sf 7"),
        (SIGNAL, "--oversampling 2"),
        (SIGNAL, "--mod-index 1/4"),
    ],
)
def test_what_looks_like_noise_gets_the_likely_causes(samples, options, detect):
    warning = next(w for w in detect(save(samples), options)[1]["warnings"] if NOISE_WARNING in w)
    assert all(cause in warning for cause in ("parameters", "offset", "swapped I and Q"))


def test_silence_is_named(detect):
    (warning,) = detect(save(np.zeros(252 * 64, complex)), "--csv x.csv")[1]["warnings"]
    assert "the samples are constant from about symbol 0" in warning


@pytest.mark.parametrize(("fading", "ebn0_db"), [("awgn", 4), ("rayleigh", 10)])
def test_a_weak_but_usable_signal_gets_no_warning(fading, ebn0_db, detect):
    sent = modulate(Waveform(), np.random.default_rng(1).integers(16, size=500))
    assert not detect(save(Channel(fading).apply(Waveform(), sent, ebn0_db)[0]))[1]["warnings"]


def test_options_that_agree_with_the_metadata_in_another_spelling(cli, detect):
    cli("modulate payload -o x --device model")
    assert detect("x --scheme IM --mod-index 0.5 --beta 0.9 --payload-bytes 64")[0] == PAYLOAD


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("detect payload", "unknown format"),
        ("detect x --format flac", "unknown format"),
        ("detect empty.cf32", "empty"),
        ("detect real.npy", "real-valued"),
        ("detect nan.npy", "NaN or infinite"),
        ("detect changed", "bad checksum"),
        ("detect two.mat", "several complex arrays (a, b)"),
        ("detect x --sf 7", "--sf 7 contradicts the recording's metadata, which has sf = 6"),
        ("detect x --scheme cim", "contradicts"),
        ("detect x --index-bits 9", "contradicts"),
        ("detect x --mod-index 1/3", "contradicts"),
        ("detect x --payload-bytes 9", "contradicts"),
        ("detect x --offset 32200", "only 56 samples"),
        ("detect x --offset 1e9", "skips all"),
        ("detect x --user 2", "user must be"),
        ("detect x --gain 0", "complex number"),
        ("detect x --csv x.sigmf-data", "also an input"),
        ("detect x --csv out.cf32", "another output"),
        ("detect x --csv - --json", "pipe"),
        ("detect two.mat --variable a --users 2 --user 2", "give --gain"),
        ("modulate missing", "No such file"),
        ("modulate empty.cf32", "empty"),
        ("modulate out.cf32", "also an input"),
        ("modulate payload --users 2", "cpmss record"),
        ("modulate payload --format flac", "unknown format"),
        ("modulate payload --sample-rate 0", "sample_rate must be"),
    ],
)
def test_bad_input_is_refused_before_a_device_opens(arguments, cause, cli, monkeypatch, tmp_path):
    for name in ("x", "changed"):
        cli("modulate payload --device model -o", name)
    SIGNAL.tofile("changed.sigmf-data")
    Path("empty.cf32").touch()
    save(SIGNAL.real, "real.npy")
    save(np.append(SIGNAL, np.nan), "nan.npy")
    savemat("two.mat", {"a": SIGNAL, "b": SIGNAL})
    Path("out.cf32").write_bytes(b"old")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    monkeypatch.setattr(devices, "open_device", lambda *_: pytest.fail("a device was opened"))

    outcome = cli(arguments, "-o out.cf32")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_fault_late_in_a_long_file_leaves_the_outputs_as_they_were(cli):
    save(np.append(np.tile(SIGNAL, 40), np.complex64(np.inf)))
    for name in ("out", "out.csv"):
        Path(name).write_bytes(b"old")
    outcome = cli("detect x.npy --device model -o out --csv out.csv")
    assert outcome.status == 2
    assert f"sample {40 * SIGNAL.size} of x.npy" in outcome.err
    assert Path("out").read_bytes() == Path("out.csv").read_bytes() == b"old"


@pytest.mark.parametrize(
    "command", ["modulate payload --device model", "record", "transmit payload"]
)
@pytest.mark.parametrize("output", ["x.iq", "x.sdriq", "x --format flac", "- --format csv"])
def test_an_output_is_offered_the_formats_that_can_be_written(command, output, cli):
    outcome = cli(command, "-o", output)
    assert outcome.status == 2
    assert outcome.err.rstrip().endswith("from sigmf, cf32, cs16, cs8, cu8, sc16q11, wav, npy, mat")


def test_the_coherent_rule_detects_a_recording_and_is_not_left_without_its_gain(cli, tmp_path):
    link = "--users 3 --channel rayleigh --ibo 3.6 --user 3 --symbols 4000"
    assert cli(f"record {link} -o", tmp_path / "noma").status == 0
    paper, ml = (
        cli(f"detect --device model --json --detection {rule}", tmp_path / "noma").json[
            "bit_errors"
        ]
        for rule in ("sequential", "ml")
    )
    assert ml < paper / 10

    path = tmp_path / "turned.npy"
    np.save(path, -cpmss.modulate(cpmss.Waveform(), np.arange(64) % 16))
    outcome = cli("detect --device model --detection ml", path)
    assert outcome.status == 2 and "needs the channel gain for the ml rule" in outcome.err
    assert not cli("detect --device model --detection ml --gain -1 --json", path).json["warnings"]
    assert cli("detect --device model --detection ml --gain 1 --json", path).json["warnings"]
