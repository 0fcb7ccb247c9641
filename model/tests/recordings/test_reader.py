"""Raw samples, pipes, and telling one format from another."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.io import wavfile

from cpmss import InputError
from cpmss.recordings import open_recording, write_recording

from .samples import (
    CF32,
    CS16,
    PARTS,
    SIGNAL,
    assert_holds_signal,
    load,
    pipe_in,
    read,
    save,
)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        *((name, CF32) for name in ("x.cf32", "x.cfile", "x.fc32", "X.CF32")),
        *((name, CS16) for name in ("x.cs16", "x.Sc16")),
        *((name, PARTS.astype("i1").tobytes()) for name in ("x.cs8", "x.sc8")),
        ("x.sc16q11", (PARTS * 16).astype("<i2").tobytes()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_raw(name, data):
    assert_holds_signal(save(name, data))


def test_cu8_is_centred_between_its_middle_codes():
    samples = read(save("x.cu8", bytes([0, 255, 127, 128])))
    assert list(samples * 128) == [-127.5 + 127.5j, -0.5 + 0.5j]


def test_format_overrides_the_extension():
    assert_holds_signal(save("x.wav", CS16), "SC16")
    assert_holds_signal(save("x.bin", CF32), "cf32")


def test_a_file_that_was_cut_short_is_read_with_a_warning():
    wavfile.write("x.wav", 48_000, (PARTS * 256).astype("i2"))
    for name, data, warning in (
        ("x.wav", load("x.wav")[:-4], "4 bytes sooner"),
        ("x.cf32", CF32[:-3], "5 bytes into a sample"),
    ):
        with open_recording(save(name, data)) as recording:
            assert np.array_equal(recording.read(), SIGNAL[:-1])
            assert warning in recording.warnings[0]


@pytest.mark.parametrize("name", ["x.cf32", "x.cs16", "x.wav", "x.npy", "x.mat", "x.sigmf"])
def test_pipes(name, monkeypatch, capsysbinary):
    format = None if name == "x.cf32" else name[2:]
    write_recording("-", SIGNAL, format)
    data = capsysbinary.readouterr().out
    assert_holds_signal(save(name, data))
    pipe_in(monkeypatch, data)
    assert np.array_equal(read("-", format, offset=140_000), SIGNAL[140_000:])


@pytest.mark.parametrize("format", ["wav", "npy", "mat", "sigmf"])
def test_the_content_tells_the_format(format, monkeypatch, capsysbinary):
    write_recording("-", SIGNAL, format)
    data = capsysbinary.readouterr().out
    for name in ("x.bin", "x.cs16", "x.csv"):
        assert np.array_equal(read(save(name, data)), SIGNAL)
    pipe_in(monkeypatch, data)
    assert np.array_equal(read("-"), SIGNAL)
    with open_recording("x.bin", "cs8") as recording:
        assert f"looks like {format}, not cs8" in recording.warnings[0]


@pytest.mark.parametrize("start", [b"\xff\xfe", b"\x1f\x8b\x08\0", b"PK\3\4", b"RIFF", b"1,2\n"])
def test_samples_that_begin_like_a_signature_are_samples(start):
    data = start + CS16[len(start) :]
    assert np.array_equal(read(save("x.cs16", data))[1:], SIGNAL[1:])


def test_a_pipe_is_read_only_once(monkeypatch):
    pipe_in(monkeypatch, CF32)
    with open_recording("-") as recording:
        recording.read()
        with pytest.raises(InputError, match="only once"):
            recording.read()


def with_nan():
    samples = SIGNAL.astype("c8")
    samples[140_000] = complex(0, np.nan)
    return save("x.cf32", samples.tobytes())


def test_refused_arguments():
    save("x.cf32", CF32)
    with pytest.raises(InputError, match="unknown format 'flac'"):
        read("x.cf32", "flac")
    with pytest.raises(InputError, match="skips all"):
        read("x.cf32", offset=2**60)
    with pytest.raises(InputError, match="offset must be"):
        read("x.cf32", offset=-1)
    with pytest.raises(InputError, match=r"only a \.mat"):
        read("x.cf32", variable="rx")


def test_raw_files_need_no_heavy_library():
    script = (
        "import sys; from cpmss.recordings import *; write_recording('x.cs8', [1j])\n"
        "with open_recording('x.cs8') as recording: recording.read()\n"
        "assert not {'sigmf', 'h5py', 'scipy.io'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: save("x.bin", CF32), "unknown format.*--format"),
        (lambda: "x.bin", "No such file"),
        (lambda: ".", "is a folder"),
        *((lambda e=e: save(f"x.{e}", b""), "is empty") for e in ("cs8", "wav", "mat", "sigmf")),
        (with_nan, "sample 140000 of x.cf32 is NaN or infinite"),
        *((lambda e=e: save(f"x.{e}", b"text" * 300), "damaged") for e in ("npy", "mat", "sigmf")),
    ],
)
def test_refusals_name_the_cause(make, cause):
    path = make()
    with pytest.raises(InputError, match=cause):
        read(path)
