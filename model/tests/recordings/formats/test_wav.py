"""WAV files that other code wrote."""

import struct
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from cpmss import InputError
from cpmss.recordings import open_recording

from ..samples import (
    CF32,
    CS16,
    PARTS,
    SIGNAL,
    assert_holds_signal,
    chunk,
    load,
    pipe_in,
    read,
    riff,
    save,
    wav_format,
)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_from_scipy(dtype):
    scale = {"u1": 1, "i2": 2**8, "i4": 2**24}.get(dtype, 1 / 128)
    wavfile.write("x.wav", 48_000, (PARTS * scale + (dtype == "u1") * 128).astype(dtype))
    assert_holds_signal("x.wav")
    with open_recording("x.wav") as recording:
        assert recording.sample_rate == 48_000


@pytest.mark.parametrize("order", ["<", ">"])
def test_wav_in_24_bits(order):
    codes = np.zeros((PARTS.size, 3), "i1")
    codes[:, 2 if order == "<" else 0] = PARTS.ravel()
    chunks = (chunk(b"fmt ", wav_format(1, 24, order=order), order),)
    chunks += (chunk(b"data", codes.tobytes(), order),)
    save("x.wav", riff(*chunks, tag=b"RIFF" if order == "<" else b"RIFX", order=order))
    assert np.array_equal(wavfile.read("x.wav")[1], PARTS * 2**24)
    assert_holds_signal("x.wav")


def test_wav_with_extra_chunks_and_the_extensible_header():
    guid = struct.pack("<I", 3) + bytes.fromhex("00001000800000aa00389b71")
    format = wav_format(0xFFFE, 32) + struct.pack("<HHI", 22, 32, 3) + guid
    chunks = [(b"JUNK", b"odd"), (b"fmt ", format), (b"auxi", b"data" * 9), (b"data", CF32)]
    chunks.append((b"LIST", b"INFO" + bytes(60)))
    assert_holds_signal(save("x.wav", riff(*(chunk(*pair) for pair in chunks))))


def test_rf64_takes_its_size_from_ds64():
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(CS16), SIGNAL.size, 0))
    data = chunk(b"data", CS16, size=2**32 - 1) + chunk(b"LIST", bytes(40))
    assert_holds_signal(save("x.wav", riff(sizes, chunk(b"fmt ", wav_format()), data, tag=b"RF64")))


@pytest.mark.parametrize("size", [0, 0x7FFFEFFC, 2**32 - 1])
def test_wav_whose_writer_never_filled_in_the_size(size):
    data = riff(chunk(b"fmt ", wav_format()), chunk(b"data", CS16, size=size))
    assert_holds_signal(save("x.wav", data))


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("stated", "trailer", "stale"),
    [
        (len(CS16) // 2, b"", True),
        (len(CS16) - 4, b"", True),
        (6, b"", True),
        (len(CS16), chunk(b"LIST", b"INFOodd") + chunk(b"id3 ", bytes(9)), False),
        (len(CS16), chunk(b"LIST", b"INFOodd")[:-1], False),
        (len(CS16), b"TAG" + b"x" * 125, False),
        (len(CS16), bytes(512), False),
    ],
    ids=range(7),
)
def test_wav_with_more_after_its_stated_size(stated, trailer, stale, piped, monkeypatch):
    data = riff(chunk(b"fmt ", wav_format()), chunk(b"data", CS16[:stated]))
    pipe_in(monkeypatch, data := data + CS16[stated:] + trailer)
    with open_recording("-" if piped else save("x.wav", data)) as recording:
        assert np.array_equal(recording.read(), SIGNAL)
        assert ["holds more than" in warning for warning in recording.warnings] == [True] * stale


@pytest.mark.parametrize("trailer", [b"", chunk(b"LIST", b"INFO")])
def test_wav_whose_size_wrapped_past_4_gib(trailer):
    with Path("x.wav").open("wb") as file:  # sparse, so it takes no room
        file.write(riff(chunk(b"fmt ", wav_format()), chunk(b"data", CS16)))
        file.seek(44 + 2**32)
        file.write(CS16 + trailer)
    with open_recording("x.wav") as recording:
        assert recording.length == 2**30 + SIGNAL.size
        assert np.array_equal(recording.read(2**30), SIGNAL)
        assert "past 4 GiB" in recording.warnings[0]


def wav(format, data=CS16):
    return save("x.wav", riff(chunk(b"fmt ", format), chunk(b"data", data)))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wav(wav_format(), b""), "is empty"),
        (lambda: wav(wav_format(channels=1)), "real-valued.*one channel"),
        (lambda: wav(wav_format(channels=4)), "4 channels"),
        (lambda: wav(wav_format(7, 8)), "coding 7"),
        (lambda: wav(b"short"), "damaged"),
        (lambda: save("x.wav", CF32), "not a WAV file"),
        (lambda: save("x.wav", riff(chunk(b"fmt ", wav_format()))), "damaged"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    path = make()
    with pytest.raises(InputError, match=cause):
        read(path)


def test_a_second_file_joined_to_the_first_is_not_dropped_in_silence():
    one = load(wav(wav_format(), CS16[:400]))
    with open_recording(save("x.wav", one + one)) as recording:
        assert np.array_equal(recording.read()[-100:], SIGNAL[:100])
        assert "holds more than" in recording.warnings[0]
