"""Bytes in another encoding are named, lost bytes are mended, and sound ones are left alone."""

import itertools

import numpy as np
import pytest

from cpmss.packet import PacketFormat, transmit
from cpmss.recordings import open_recording
from cpmss.recordings.alignment import WINDOW, Aligner
from cpmss.recordings.encoding import RAW, Encoding

COUNT = 20_000
FORMATS = ("cf32", "cs16", "cs8", "cu8")


def noise(level, seed=0):
    parts = np.random.default_rng(seed).normal(0, level, 2 * COUNT)
    return parts.clip(-1, 1).view(complex)


def clean(samples_per_chip=8.192, scheme="im"):
    data = [bytes(range(255))] * PacketFormat(7, scheme).users
    return transmit(data, PacketFormat(7, scheme), sample_rate=125e3 * samples_per_chip)[-COUNT:]


def tone(cycles, level):
    return level * np.exp(2j * np.pi * cycles * np.arange(COUNT))


RADIO = {
    "quiet": noise(0.015) + 0.01,
    "noise": noise(0.14),
    "a packet in noise": 0.3 * clean() + noise(0.05),
    "a clean packet": 0.9 * clean(),
}
SOUND = {
    **RADIO,
    **{f"noise {level}": noise(level) for level in (2e-5, 1e-4, 1e-3, 0.004, 0.3, 0.6, 1, 6, 100)},
    **{f"clean {n} {a}": a * clean(n) for n in (2, 4, 5.3, 64) for a in (1e-3, 0.1, 0.5, 1)},
    **{f"tone {f} {a}": tone(f, a) for f in (0, 1e-4, 0.125, 0.25, 0.5) for a in (0.01, 0.5, 0.99)},
    "noma": 0.7 * clean(scheme="noma"),
    "strong": 0.85 * clean() + noise(0.02).clip(-0.1, 0.1),
    "real": noise(0.2).real + 1e-9j,
    "bursts": np.where(np.arange(COUNT) // 700 % 2, 0.9 * clean(), noise(0.005)),
    "8 bits, scaled up": np.trunc(np.rint(noise(0.1) * 128).view(float) / 128 * 32767).view(complex)
    / 32768,
    "12 bits, high": np.rint(noise(0.2) * 2047) / 2048,
    "silence": np.zeros(COUNT, complex),
}


def read(tmp_path, data, format):
    (tmp_path / "x").write_bytes(data)
    with open_recording(tmp_path / "x", format) as recording:
        samples = np.concatenate(list(recording._blocks(0)))
    return samples, recording.warnings


@pytest.mark.parametrize("format", RAW)
def test_sound_bytes_are_read_as_they_are_and_without_a_word(tmp_path, format):
    for name, samples in SOUND.items():
        data = RAW[format].encode(samples)
        found, warnings = read(tmp_path, data, format)
        assert warnings == [] and np.array_equal(found, RAW[format].decode(data)), name


@pytest.mark.parametrize("scale", [1e-30, 1e-12, 2048, 32768, 1e30])
def test_floats_may_have_any_scale_and_gaps(tmp_path, scale):
    samples = (np.rint(noise(0.1) * 128) * scale).astype("c8")
    samples[100:900], samples[1000:1500], samples[3000:16_380] = np.nan, 0, np.nan
    assert read(tmp_path, samples.tobytes(), "cf32")[1] == []


@pytest.mark.parametrize(("true", "named"), [*itertools.permutations(FORMATS, 2)])
def test_another_format_is_named(tmp_path, true, named):
    for name, samples in RADIO.items():
        _, warnings = read(tmp_path, RAW[true].encode(samples), named)
        assert len(warnings) == 1 and warnings[0].endswith(f"try --format {true}"), name


def test_unsigned_16_bits_are_named(tmp_path):
    data = Encoding("<", "u", 2).encode(RADIO["noise"])
    assert "unsigned 16-bit" in read(tmp_path, data, "cs16")[1][0]


def encoded(samples, encoding):
    if encoding.width != 3:
        return encoding.encode(samples)
    wider = Encoding("<", "i", 4).encode(samples)
    return np.frombuffer(wider, "u1").reshape(-1, 4)[:, 1:].tobytes()


WIDE = [RAW["cf32"], RAW["cs16"], RAW["sc16q11"], Encoding(">", "i", 2), Encoding("<", "u", 2)]
WIDE += [Encoding("<", "i", 3), Encoding("<", "i", 4), Encoding(">", "f", 4), Encoding("<", "f", 8)]


@pytest.mark.parametrize("encoding", WIDE, ids=lambda each: each.datatype)
@pytest.mark.parametrize("block", [600, 5000, 10**6])
def test_each_lost_byte_costs_a_few_samples_and_shifts_none(encoding, block):
    for name, samples in RADIO.items():
        data = encoded(samples, encoding)
        # A block of a file may hold both.
        for places in ([len(data) // 3 + 1], [len(data) // 3, len(data) // 3 * 2 + 2]):
            damaged = np.delete(np.frombuffer(data, "u1"), places).tobytes()
            aligner = Aligner(encoding)
            pieces = [
                aligner.push(damaged[at : at + block]) for at in range(0, len(damaged), block)
            ]
            found = encoding.decode(b"".join(pieces))
            assert aligner.slips == len(places) and found.size == COUNT, name
            assert np.sum(np.nan_to_num(found) != encoding.decode(data)) <= 1.5 * WINDOW * len(
                places
            ), name


def test_a_file_that_lost_a_byte_says_so(tmp_path):
    data = RAW["cs16"].encode(RADIO["noise"])
    found, warnings = read(tmp_path, data[:30_001] + data[30_002:], "cs16")
    assert "realigned" in warnings[0]
    assert np.array_equal(found[9000:], RAW["cs16"].decode(data)[9000 : found.size])


@pytest.mark.parametrize(("width", "bits"), [(2, 8), (4, 8), (4, 16), (4, 24)])
@pytest.mark.parametrize("order", "<>")
def test_a_lost_byte_is_mended_among_values_that_were_padded_with_zeros(width, bits, order):
    values = np.rint(RADIO["noise"].view(float) * 2 ** (bits - 1)).astype(np.int64)
    values = (values << 8 * width - bits).astype(f"{order}i{width}")
    aligner, data = Aligner(Encoding(order, "i", width)), values.view("u1")
    found = np.frombuffer(aligner.push(np.delete(data, data.size // 2).tobytes()), values.dtype)
    kept = found != 0
    assert aligner.slips == 1 and np.array_equal(found[kept], values[kept])
    assert np.count_nonzero(values[~kept]) <= 2 * WINDOW
