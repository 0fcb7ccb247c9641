"""Every format is read from files that other code wrote, and written for other code to read."""

import gzip
import hashlib
import io
import json
import lzma
import struct
import subprocess
import sys
import tarfile
import tracemalloc
import wave
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
import sigmf.validate
from scipy.io import loadmat, savemat, wavfile

from cpmss import InputError, Link, ToolError, Waveform
from cpmss.recordings import Metadata, open_recording, write_blocks, write_recording

#: Longer than a block, with I and Q on a grid that every format holds exactly.
PARTS = np.random.default_rng(0).integers(-127, 128, size=(150_000, 2))
SIGNAL = (PARTS[:, 0] + 1j * PARTS[:, 1]) / 128
CF32 = SIGNAL.astype("<c8").tobytes()
CS16 = (PARTS * 256).astype("<i2").tobytes()
DATATYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}"
    for kind in ("f32", "f64", "i32", "u32", "i16", "u16")
    for order in ("le", "be")
]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, data):
    Path(name).write_bytes(data)
    return name


def load(name):
    return Path(name).read_bytes()


def read(path, format=None, offset=0, **options):
    with open_recording(path, format, **options) as recording:
        samples = recording.read(offset)
        assert recording.length in (None, offset + samples.size)
        return samples


def assert_holds_signal(path, format=None, **options):
    for offset in (0, 3, 140_000):
        assert np.array_equal(read(path, format, offset, **options), SIGNAL[offset:])


def pipe_in(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


def document(data, captures=({"core:sample_start": 0},), **fields):
    core = {"datatype": "cf32_le", "version": "1.2.0", "sha512": hashlib.sha512(data).hexdigest()}
    core = {f"core:{key}": value for key, value in (core | fields).items()}
    return json.dumps({"global": core, "captures": list(captures), "annotations": []}).encode()


def save_pair(data=CF32, stem="x", **fields):
    save(f"{stem}.sigmf-data", data)
    return save(f"{stem}.sigmf-meta", document(data, **fields))


def chunk(tag, body, order="<", size=None):
    header = struct.pack(f"{order}4sI", tag, len(body) if size is None else size)
    return header + body + bytes(len(body) % 2)


def wav_format(code=1, bits=16, channels=2, order="<"):
    frame = channels * bits // 8
    return struct.pack(f"{order}HHIIHH", code, channels, 48_000, 48_000 * frame, frame, bits)


def riff(*chunks, tag=b"RIFF", order="<"):
    return chunk(tag, b"WAVE" + b"".join(chunks), order)


def save_v73(name, **arrays):
    """As MATLAB does: a text header, reversed dimensions, and complex values as records."""
    with h5py.File(name, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        todo = list(arrays.items())
        for key, array in todo:
            if isinstance(array, dict):  # a struct is a group
                todo += [(f"{key}/{field}", value) for field, value in array.items()]
                continue
            stored = values = np.atleast_2d(array).T
            if values.dtype.kind == "c":
                stored = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            if not values.size:
                stored = np.array(values.shape, np.uint64)
            dataset = file.create_dataset(key, data=stored, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
            if not values.size:
                dataset.attrs["MATLAB_empty"] = 1
    save(name, b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + load(name)[128:])


def save_v5(name, **arrays):
    savemat(name, arrays)


# Reading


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


@pytest.mark.parametrize("datatype", DATATYPES)
def test_sigmf_datatypes(datatype):
    kind, bits = datatype[1], int(datatype[2:4])
    half = 2 ** (bits - 1)
    codes = {"f": PARTS / 128, "i": PARTS / 128 * half, "u": PARTS / 128 * half + half}[kind]
    dtype = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    path = save_pair(codes.astype(dtype).tobytes(), datatype=datatype)
    assert_holds_signal(path)
    assert np.array_equal(sigmf.sigmffile.fromfile(path).read_samples(), SIGNAL)


def test_a_weak_signal_in_32_unsigned_bits_is_not_rounded_away():
    path = save_pair((PARTS + 2**31).astype("<u4").tobytes(), datatype="cu32_le")
    assert np.array_equal(read(path), SIGNAL / 2**24)


@pytest.mark.parametrize("name", ["a.1", "a.1.sigmf-meta", "a.1.sigmf-data"])
def test_a_pair_by_any_of_its_names(name):
    save_pair(stem="a.1", sample_rate=2e6)
    with open_recording(name) as recording:
        assert (recording.format, recording.sample_rate) == ("sigmf", 2e6)
        assert recording.metadata is None
        assert np.array_equal(recording.read(), SIGNAL)


@pytest.mark.parametrize("name", ["X", "X.SIGMF-META", "X.Sigmf-Data"])
def test_a_pair_in_other_letter_cases_and_with_a_byte_order_mark(name):
    save("X.Sigmf-Data", CF32)
    save("X.SIGMF-META", b"\xef\xbb\xbf" + document(CF32))
    assert np.array_equal(read(name), SIGNAL)


@pytest.mark.parametrize(("offset", "origin"), [(0, 0), (5000, 5000), (5000, 0)])
@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.dat"])
def test_headers_before_each_capture_and_trailing_bytes(name, offset, origin):
    data = b"first" + CF32[:800] + b"the second" + CF32[800:] + b"end"
    captures = [
        {"core:sample_start": origin, "core:header_bytes": 5},
        {"core:sample_start": origin + 40},
        {"core:sample_start": origin + 100, "core:header_bytes": 10},
    ]
    save("x.dat", data)
    save("x.sigmf-meta", document(data, captures, dataset="x.dat", trailing_bytes=3, offset=offset))
    assert_holds_signal(name)


def test_header_bytes_in_a_plain_pair():
    captures = [{"core:sample_start": 0, "core:header_bytes": 7}]
    assert_holds_signal(save_pair(b"\xff" * 7 + CF32, captures=captures))


def test_flaws_in_unused_fields_are_tolerated():
    assert np.array_equal(read(save_pair(author=7, extensions={"old": "v0.0.1"})), SIGNAL)


def library_archive():
    sigmf.sigmffile.fromfile(save_pair(stem="inner")).archive("x.sigmf")
    return load("x.sigmf")


def test_archives():
    archive = library_archive()
    save("y.sigmf.gz", gzip.compress(archive, 1))
    save("Y.SIGMF.XZ", lzma.compress(archive, preset=0))
    with zipfile.ZipFile("z.sigmf.zip", "w") as zipped:
        zipped.write("inner.sigmf-data")
        zipped.write("inner.sigmf-meta")
        zipped.writestr("__MACOSX/._inner.sigmf-meta", "junk")
    for name in ("x.sigmf", "x", "y.sigmf.gz", "Y.SIGMF.XZ", "z"):
        assert_holds_signal(name)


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


def test_a_file_that_was_cut_short_is_read_with_a_warning():
    wavfile.write("x.wav", 48_000, (PARTS * 256).astype("i2"))
    for name, data, warning in (
        ("x.wav", load("x.wav")[:-4], "4 bytes sooner"),
        ("x.cf32", CF32[:-3], "5 bytes into a sample"),
    ):
        with open_recording(save(name, data)) as recording:
            assert np.array_equal(recording.read(), SIGNAL[:-1])
            assert warning in recording.warnings[0]


@pytest.mark.parametrize("dtype", ["<c8", ">c16", np.clongdouble])
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_npy(shape, dtype):
    np.save("x.npy", SIGNAL.astype(dtype).reshape(shape))
    assert_holds_signal("x.npy")


@pytest.mark.parametrize("write", [save_v5, save_v73])
@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
def test_mat_among_other_variables(shape, write):
    write("x.mat", fs=1e6, gain=1 + 2j, t=np.arange(9.0), rx=SIGNAL.reshape(shape))
    assert_holds_signal("x.mat")


@pytest.mark.parametrize("write", [save_v5, save_v73])
def test_mat_that_cannot_be_used_as_it_is(write):
    write("x.mat", tx=SIGNAL[:5], rx=SIGNAL[:9])
    with pytest.raises(InputError, match=r"several complex arrays \([rt]x, [rt]x\).*--variable"):
        read("x.mat")
    assert np.array_equal(read("x.mat", variable="rx"), SIGNAL[:9])
    with pytest.raises(InputError, match=r"no array 'y'; it has .*rx 1x9"):
        read("x.mat", variable="y")
    for array, cause in (
        (np.ones(9), "real-valued"),
        (np.zeros(0), "empty"),
        (SIGNAL[:6].reshape(2, 3), "no complex row or column, only x 2x3"),
    ):
        write("x.mat", x=array)
        with pytest.raises(InputError, match=cause):
            read("x.mat")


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


def test_the_name_that_gqrx_gives_has_the_rate():
    with open_recording(save("gqrx_20230806_151838_428000000_200000_fc.raw", CF32)) as recording:
        assert recording.sample_rate == 200_000
        assert np.array_equal(recording.read(), SIGNAL)


def meta_sink_header(size, old=False, type=5, cplx=True, extra=b"\6"):
    """The fields of GNU Radio's file_meta_sink, serialised as PMTs: 149 bytes, then the extras."""
    fields = {
        "strt": struct.pack(">BQ", 11, 149 + len(extra)),
        "bytes": struct.pack(">BQ", 11, size),
        "rx_rate": struct.pack(">Bd", 4, 250e3),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        "cplx": bytes([not cplx]),
        "type": struct.pack(">Bi", 3, type),
        "size": struct.pack(">Bi", 3, 8 if type == 5 else 4),
        "version": struct.pack(">Bi", 3, 0),
    }
    entries = (
        struct.pack(">3BH", 7 if old else 9, 7, 2, len(key)) + key.encode() + value
        for key, value in fields.items()
    )
    return b"".join(entries) + b"\6" + extra


@pytest.mark.parametrize(("data", "type", "old"), [(CF32, 5, False), (CS16, 1, True)], ids="fi")
@pytest.mark.parametrize("killed", [False, True])
def test_gnu_radios_headers_between_the_samples(data, type, old, killed, monkeypatch):
    tag = b"\7\7\2\0\1f\0\6"
    whole = (
        meta_sink_header(800, old, type) + data[:800] + meta_sink_header(0, old, type, extra=tag)
    )
    whole += meta_sink_header(0 if killed else len(data) - 800, old, type) + data[800:]
    whole += b"" if killed else meta_sink_header(0, old, type)
    assert_holds_signal(save("x.cfile", whole))
    pipe_in(monkeypatch, whole)
    with open_recording("-", "cf32") as recording:
        assert np.array_equal(recording.read(300), SIGNAL[300:])
        assert (recording.sample_rate, recording.warnings) == (250e3, [])
        with pytest.raises(InputError, match="only once"):
            recording.read()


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


@pytest.mark.parametrize(
    "loose",
    [
        {"datatype": "ci16"},
        {"datatype": "CI16_LE"},
        {"sample_rate": "2e6", "num_channels": "1"},
        {"sha512": "", "offset": None},
        {"captures": [{"core:frequency": "433e6"}, {}]},
        {"captures": [{"core:sample_start": "0", "core:header_bytes": 0.0}]},
    ],
)
def test_loose_sigmf(loose):
    with open_recording(
        save_pair(CS16, **{"datatype": "ci16_le", "sample_rate": 2e6} | loose)
    ) as x:
        assert np.array_equal(x.read(), SIGNAL)
        assert (x.sample_rate, x.warnings) == (2e6, [])


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_sigmf_with_null_captures_no_true_rate_and_another_encoding(encoding):
    meta = json.loads(document(CF32, description="21 °C", sample_rate="fast")) | {"captures": None}
    path = save(save_pair(), json.dumps(meta, ensure_ascii=False).encode(encoding))
    with open_recording(path) as recording:
        assert np.array_equal(recording.read(), SIGNAL)
        assert recording.sample_rate is None
        assert "'fast', is no rate" in recording.warnings[0]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "array",
    [
        (PARTS * 256).astype("i2"),
        (PARTS + 128).astype("u1").T,
        (PARTS / 128).astype(">f4").T[None],
        (PARTS * 256).astype("i2").view([("re", "i2"), ("im", "i2")]),
    ],
)
def test_npy_pairs(array, order, monkeypatch):
    assert_holds_signal(npy(np.asarray(array, order=order)))
    pipe_in(monkeypatch, load("x.npy"))
    assert np.array_equal(read("-"), SIGNAL)


@pytest.mark.parametrize("write", [save_v5, save_v73])
@pytest.mark.parametrize(
    "arrays",
    [
        {"cap": {"fs": 1e6, "rx": {"iq": SIGNAL}}},
        {"iq": SIGNAL, "setup": {"taps": SIGNAL[:9]}},
        {"Q": SIGNAL.imag, "I": SIGNAL.real, "t": np.arange(SIGNAL.size)},
        {"cap": {"adcIm": SIGNAL.imag[:, None], "adcRe": SIGNAL.real}},
        {"x": PARTS / 128},
        {"x": PARTS.T / 128},
    ],
)
def test_mat_structs_and_separate_parts(arrays, write):
    write("x.mat", **arrays)
    assert_holds_signal("x.mat")


@pytest.mark.parametrize("write", [save_v5, save_v73])
def test_mat_variables_that_need_naming(write):
    write("x.mat", a=SIGNAL.imag, b=SIGNAL.real, c=np.ones(3))
    with pytest.raises(InputError, match=r"cannot tell which.*--variable I,Q"):
        read("x.mat")
    assert np.array_equal(read("x.mat", variable="b,a"), SIGNAL)
    with pytest.raises(InputError, match="of one length"):
        read("x.mat", variable="b,c")
    write("x.mat", tx={"iq": SIGNAL[:5]}, rx={"iq": SIGNAL})
    with pytest.raises(InputError, match=r"several complex arrays \([rt]x.iq, [rt]x.iq\)"):
        read("x.mat")
    for variable in ("rx", "rx.iq"):
        assert np.array_equal(read("x.mat", variable=variable), SIGNAL)


def test_mat_cells():
    savemat("x.mat", {"c": np.array(["text", SIGNAL], object)})
    assert np.array_equal(read("x.mat", variable="c{2}"), SIGNAL)
    with h5py.File("y.mat", "w") as file:
        file["#refs#/a"] = SIGNAL[None]
        file.create_dataset("c", data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype)
    assert np.array_equal(read("y.mat", variable="c{1}"), SIGNAL)


def test_octaves_hdf5_and_a_board_without_h5py(monkeypatch):
    with h5py.File("x.mat", "w") as file:
        file["rx/type"] = np.bytes_("complex matrix")
        file["rx/value"] = np.rec.fromarrays([SIGNAL.real, SIGNAL.imag], names="real,imag")[None]
    assert_holds_signal("x.mat", variable="rx")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ToolError, match=r"needs h5py.*-v7"):
        read("x.mat")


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


def npy(array):
    np.save("x.npy", array)
    return "x.npy"


def wav(format, data=CS16):
    return save("x.wav", riff(chunk(b"fmt ", format), chunk(b"data", data)))


def two_recordings():
    with tarfile.open("x.sigmf", "w") as tar:
        for stem in "ab":
            tar.add(save_pair(stem=stem))
    return "x.sigmf"


def with_extension(version="1.0.0", **fields):
    declared = [{"name": "cpmss", "version": version, "optional": True}]
    meta = json.loads(document(CF32, extensions=declared))
    meta["global"] |= {f"cpmss:{k}": v for k, v in ({"link": Link().to_dict()} | fields).items()}
    return save(save_pair(), json.dumps(meta).encode())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: save("x.bin", CF32), "unknown format.*--format"),
        (lambda: "x.bin", "No such file"),
        (lambda: "x.sigmf-data", "No such file"),
        (lambda: ".", "is a folder"),
        *((lambda e=e: save(f"x.{e}", b""), "is empty") for e in ("cs8", "wav", "mat", "sigmf")),
        (lambda: save_pair(b""), "is empty"),
        (lambda: wav(wav_format(), b""), "is empty"),
        (lambda: npy(SIGNAL[:0]), "is empty"),
        (lambda: save_pair(datatype="rf32_le"), "real-valued.*rf32_le"),
        (lambda: wav(wav_format(channels=1)), "real-valued.*one channel"),
        (lambda: npy(PARTS[:, 0]), "real-valued.*int"),
        (lambda: npy(SIGNAL.real + 0j), "real-valued.*Q is always zero"),
        (with_nan, "sample 140000 of x.cf32 is NaN or infinite"),
        (lambda: npy(np.array([1j, np.inf])), "sample 1 of x.npy is NaN or infinite"),
        (lambda: npy(SIGNAL.reshape(2, -1)), "one complex row or column"),
        (lambda: npy(np.array([{}, {}])), "holds object"),
        (lambda: npy(np.ones((9, 3))), "two real columns"),
        (lambda: save("x.npy", load(npy(PARTS.T.copy()))[:-1]), "cut short"),
        (lambda: save("x.mat", b"# Created by Octave 8.4.0\n# name: rx\n"), "Octave.*-v7"),
        (lambda: save("x.mat", b"Octave-1-L\0"), "Octave.*-v7"),
        (lambda: save("x.dat", meta_sink_header(8, cplx=False) + CF32), "real-valued"),
        (lambda: save("x.dat", meta_sink_header(8) + CF32), "header is missing at byte 158"),
        (lambda: wav(wav_format(channels=4)), "4 channels"),
        (lambda: wav(wav_format(7, 8)), "coding 7"),
        (lambda: wav(b"short"), "damaged"),
        (lambda: save("x.wav", CF32), "not a WAV file"),
        (lambda: save("x.wav", riff(chunk(b"fmt ", wav_format()))), "damaged"),
        *((lambda e=e: save(f"x.{e}", b"text" * 300), "damaged") for e in ("npy", "mat", "sigmf")),
        (lambda: save_pair(sha512="0" * 128), "bad checksum"),
        (lambda: save("x.sigmf", library_archive().replace(CF32[:64], bytes(64))), "bad checksum"),
        (lambda: save("x.sigmf", library_archive()[:99_999]), "damaged"),
        (two_recordings, "holds 2 .sigmf-meta files"),
        (lambda: save("x.sigmf-data", CF32), "no .sigmf-meta file beside it"),
        (lambda: save("x.sigmf-meta", document(CF32)), "no .sigmf-data file beside it"),
        (lambda: save("x.sigmf-meta", b"{"), "damaged"),
        (lambda: save("x.sigmf-meta", b"[]"), "no global object"),
        (lambda: save_pair(datatype="cf32_me"), "unknown datatype"),
        (lambda: save_pair(trailing_bytes="three"), "core:trailing_bytes"),
        (lambda: save_pair(trailing_bytes=10**9), "shorter than"),
        (lambda: save_pair(num_channels=2), "2 channels"),
        (lambda: with_extension("2.0.0"), "version 2.0.0.*upgrade"),
        (lambda: with_extension(payload_bytes=-1), "cpmss extension.*payload_bytes"),
        (lambda: with_extension(gains="?"), "cpmss extension"),
        (lambda: with_extension(link={"sf": 6}), "cpmss extension.*damaged"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    path = make()
    with pytest.raises(InputError, match=cause):
        read(path)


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


def test_version_1_of_the_extension_stays_readable():
    link = {
        "sf": 5, "index_bits": 2, "psk_bits": 1, "oversampling": 2, "pulse": "rc",
        "mod_index": "1/4", "memory": 2, "phase": "restart", "selection": [0, 2, 5, 9],
        "taps": [3], "pilot_interval": 7, "users": 2, "beta": 0.5,
    }  # fmt: skip
    path = with_extension(
        "1.7.0", link=link, user=2, payload_bytes=2, payloads=["aGk=", "eW8="],
        gains="AACAPwAAAMA=", added_later=True,
    )  # fmt: skip
    with open_recording(path) as recording:
        found = recording.metadata
    waveform = Waveform(5, 2, 1, 2, "rc", "1/4", 2, "restart", (0, 2, 5, 9), (3,), 7)
    assert found.link == Link(waveform, 2, 0.5)
    assert (found.user, found.payload_bytes, found.payloads) == (2, 2, (b"hi", b"yo"))
    assert list(found.gains) == [1 - 2j]


# Writing


def test_written_files_as_other_code_reads_them():
    for name in ("x.cf32", "x.cs16", "x.cs8", "x.cu8", "x.wav", "x.npy", "x.mat"):
        assert write_recording(name, SIGNAL, sample_rate=48_000) == (name,)
    assert (load("x.cf32"), load("x.cs16")) == (CF32, CS16)
    assert load("x.cs8") == PARTS.astype("i1").tobytes()
    assert np.abs(np.fromfile("x.cu8", "u1") - 127.5 - PARTS.ravel()).max() == 0.5
    assert np.array_equal(np.load("x.npy"), SIGNAL)
    assert np.array_equal(loadmat("x.mat")["iq"], SIGNAL[:, None])
    with wave.open("x.wav") as file:
        assert file.getparams()[:4] == (2, 2, 48_000, SIGNAL.size)
        assert file.readframes(SIGNAL.size) == CS16


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["x", "x.sigmf-data", "x.sigmf", "x.cs16", "x.wav", "x.npy"])
def test_written_sigmf_passes_the_validator(name):
    link = Link(Waveform(psk_bits=2), users=2)
    metadata = Metadata(link, user=2, payloads=(b"ab", b"cd"), gains=[1j, 0.5])
    files = write_recording(name, SIGNAL, metadata=metadata, sample_rate=2e6, description="β")
    sigmf.validate.main((files[-1],))  # exits if it finds a fault
    assert np.array_equal(sigmf.sigmffile.fromfile(files[-1]).read_samples(), SIGNAL)
    with open_recording(name) as recording:
        found = recording.metadata
        assert np.array_equal(recording.read(), SIGNAL)
    assert (found.link, found.user, found.payload_bytes) == (link, 2, 2)
    assert (found.payloads, list(found.gains)) == ((b"ab", b"cd"), [1j, 0.5])


def test_full_scale_does_not_wrap():
    write_recording("x.cs8", [1 - 1j])
    write_recording("x.cu8", [1 - 1j])
    assert (load("x.cs8"), load("x.cu8")) == (b"\x7f\x80", b"\xff\x00")
    write_recording("x.sc16q11", [1 - 1j])
    assert list(np.fromfile("x.sc16q11", "<i2")) == [2047, -2048]


@pytest.mark.parametrize(
    ("name", "blocks", "length", "cause"),
    [
        ("x.cs16", [SIGNAL, [2j]], SIGNAL.size + 1, "scale the samples down"),
        ("x.cf32", [[1e39j]], 1, "scale the samples down"),
        ("x", [SIGNAL, [complex(np.nan)]], SIGNAL.size + 1, "NaN"),
        ("x.sigmf", [SIGNAL], SIGNAL.size + 1, "not the 150001 announced"),
        ("x.npy", [SIGNAL], 9, "more than the 9"),
        ("x.cf32", [SIGNAL.real], SIGNAL.size, "complex"),
        ("x.wav", [], 2**30, "at most 4 GiB"),
        ("x.mat", [], 2**28, "at most 2 GiB"),
        ("x.cf32", [], 2**55, "GB free"),
        ("x.bin", [], 1, "unknown format"),
        ("x.sigmf.gz", [], 1, "compressed"),
        ("x.csv", [], 1, "only read"),
    ],
)
def test_a_failed_write_changes_nothing(name, blocks, length, cause, tmp_path):
    old = {save(file, b"old") for file in (name, "x.sigmf-meta", "x.sigmf-data")}
    with pytest.raises(InputError, match=cause):
        write_blocks(name, blocks, length)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == dict.fromkeys(
        old, b"old"
    )


@pytest.mark.parametrize("name", ["x.cu8", "x.wav", "x.npy", "x", "x.sigmf"])
def test_ten_times_the_length_takes_the_same_memory(name):
    def peak(repeats):
        tracemalloc.start()
        write_blocks(name, [SIGNAL] * repeats, repeats * SIGNAL.size)
        with open_recording(name) as recording:
            assert sum(block.size for block in recording.blocks()) == repeats * SIGNAL.size
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(20) < 1.2 * peak(2)


def test_raw_files_need_no_heavy_library():
    script = (
        "import sys; from cpmss.recordings import *; write_recording('x.cs8', [1j])\n"
        "with open_recording('x.cs8') as recording: recording.read()\n"
        "assert not {'sigmf', 'h5py', 'scipy.io'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_fields_from_a_later_version_1_are_ignored_at_any_depth(tmp_path):
    link = Link(Waveform(5, 3), users=2)
    write_recording(tmp_path / "later", np.full(9, 0.5j), metadata=Metadata(link))
    path = tmp_path / "later.sigmf-meta"
    stored = json.loads(path.read_text())
    stored["global"]["core:extensions"][0]["version"] = "1.7.0"
    stored["global"]["cpmss:new"] = stored["global"]["cpmss:link"]["new"] = {"any": "thing"}
    path.write_text(json.dumps(stored))
    with open_recording(path) as recording:
        assert recording.metadata.link == link
