"""Every reader that is written here gives samples or an `InputError`, whatever the bytes.

None may leak a warning, or take memory that a header asks for and the file does not hold.
"""

import io
import json
import sys
import tarfile
import tracemalloc
from contextlib import suppress
from unittest.mock import patch

import jsonschema
import numpy as np
import pytest
import sigmf.schema
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from cpmss import InputError
from cpmss.recordings import open_recording

from .. import samples as made
from ..samples import chunk, meta_sink_header, riff, save, sdriq_header, wav_format

quick = settings(
    max_examples=60, derandomize=True, database=None, deadline=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip

SIGNAL, PARTS = made.SIGNAL[:24], made.PARTS[:24]
CF32, CS16 = made.CF32[:192], made.CS16[:96]
CAPTURES = [{"core:sample_start": at, "core:header_bytes": 4 * bool(at)} for at in (0, 9)]
META = made.document(b"", CAPTURES, sha512=None, sample_rate=2e6, offset=0, trailing_bytes=0)


@pytest.fixture(autouse=True)
def trusted_schema(monkeypatch):
    """jsonschema checks SigMF's schema itself before each file, which is nearly all the time."""
    validator = jsonschema.validators.validator_for(sigmf.schema.get_schema())
    monkeypatch.setattr(validator, "check_schema", lambda schema: None)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def mat(**options):
    arrays = {"iq": SIGNAL.astype("c8")}
    arrays = arrays if "format" in options else {"capture": arrays}
    savemat(file := io.BytesIO(), {"fs": 1.0, **arrays}, **options)
    return file.getvalue()


def archive(meta):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as tar:
        for name, data in (
            ("x.sigmf-meta", meta),
            ("x.sigmf-data", CF32[:72] + b"head" + CF32[72:]),
        ):
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return file.getvalue()[:2560]


def text(head, row):
    return (head + "".join(row(n, i, q) + "\n" for n, (i, q) in enumerate(PARTS.tolist()))).encode()


FILES = {
    "x.cf32": CF32,
    "16.sdriq": sdriq_header(16) + CS16,
    "24.sdriq": sdriq_header(24) + (PARTS * 2**16).astype("<i4").tobytes(),
    "pcm.wav": riff(chunk(b"fmt ", wav_format()), chunk(b"data", CS16), chunk(b"LIST", b"INFO")),
    "rf64.wav": riff(
        chunk(b"ds64", np.array([0, len(CF32), 24], "<u8").tobytes()),
        chunk(b"fmt ", wav_format(3, 32)), chunk(b"data", CF32, size=2**32 - 1), tag=b"RF64",
    ),
    "x.gnuradio": meta_sink_header(80) + CF32[:80] + meta_sink_header(112) + CF32[80:],
    "row.npy": npy(SIGNAL),
    "planar.npy": npy((PARTS.T * 256).astype("<i2").copy()),
    "v4.mat": mat(format="4"),
    "v6.mat": mat(),
    "v7.mat": mat(do_compression=True),
    "x.sigmf": archive(META),
    "scope.csv": text("time (s),I,Q\n", lambda n, i, q: f"{n}e-6,{i / 128},{q / 128}"),
    "ila.csv": text(
        "i[7:0],q[7:0],valid\nHEX,HEX,HEX\n", lambda n, i, q: f"{i % 256:x},{q % 256:x},1"
    ),
    "complex.csv": text("", lambda n, i, q: f"{i / 128}{q / 128:+}i"),
}  # fmt: skip
#: What breaks a size, a float or a line.
SHARP = [
    *(bytes([byte]) * count for byte in (0, 0x7F, 0x80, 0xFF) for count in (1, 4, 8)),
    b"\1\0\x80\x7f", b"\x7f\xf0" + bytes(6), b"9" * 5000, b"e999", b"nan", b"-", b"L", b"\\",
    *(bytes([byte]) for byte in b"\r\n\",;.()[]: "), "²٣".encode(),
]  # fmt: skip
EDITS = st.tuples(
    st.integers(0, 2**16), st.sampled_from([0, 1, 9, None]),
    st.sampled_from(SHARP) | st.binary(max_size=4),
)  # fmt: skip


def read(name, data, piped):
    """The samples, or None if they are refused."""
    path, format = ("-", name.partition(".")[2]) if piped else (save(name, data), None)
    with patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(data))), suppress(InputError):
        with open_recording(path, format) as recording:
            assert recording.sample_rate is None or 0 < recording.sample_rate < np.inf
            return recording.read()
    return None


def survives(name, data, piped):
    tracemalloc.start()
    try:
        samples = read(name, data, piped)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
    assert samples is None or (samples.size <= len(data) and np.isfinite(samples).all())


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_the_undamaged_files_hold_the_signal(name, piped):
    assert np.array_equal(read(name, FILES[name], piped), SIGNAL)


@pytest.mark.parametrize("name", FILES)
@quick
@given(st.lists(EDITS, min_size=1, max_size=3), st.booleans())
def test_edited_bytes(name, edits, piped):
    data = bytearray(FILES[name])
    for at, removed, new in edits:
        at %= len(data) or 1
        data[at : at + (len(new) if removed is None else removed)] = new
    survives(name, bytes(data), piped)


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(".csv")])
@settings(quick, max_examples=30)
@given(st.integers(0, 2**16), st.booleans())
def test_a_file_that_is_cut_short_gives_the_start_of_its_signal(name, at, piped):
    samples = read(name, FILES[name][: at % len(FILES[name])], piped)
    assert samples is None or np.array_equal(samples, SIGNAL[: samples.size])


def test_every_wrong_tag_of_a_mat_file():
    data = FILES["v6.mat"]
    for at in range(128, len(data) - 96, 4):
        survives("x.mat", data[:at] + b"\x56" + data[at + 1 :], False)


FIELDS = "datatype sample_rate offset trailing_bytes num_channels dataset sha512 extensions"
KEYS = [f"core:{key}" for key in (*FIELDS.split(), "sample_start", "header_bytes")]
KEYS += [f"cpmss:{key}" for key in ("link", "gains", "payloads", "user")]
VALUES = st.recursive(
    st.sampled_from(
        [None, True, -1, 0, 3, 2.5, 2**63, 10**400, np.inf, np.nan, "", "7", "\0", ".."]
    ),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["sf", "name"]), inner)
    ),
    max_leaves=3,
)


@quick
@given(
    st.lists(st.tuples(st.integers(0, 2), st.sampled_from(KEYS), VALUES), max_size=3), st.booleans()
)
def test_any_value_in_sigmf_metadata(changes, paired):
    document = json.loads(META)
    for place, key, value in changes:
        [document["global"], *document["captures"]][place][key] = value
    meta = json.dumps(document).encode()
    save("x.sigmf-data", CF32)
    survives(*(("x.sigmf-meta", meta) if paired else ("x.sigmf", archive(meta))), False)


@quick
@given(
    st.sampled_from(
        [
            "<c8",
            ">c16",
            "<c32",
            "<f2",
            "|u1",
            "<i8",
            "|b1",
            "|V0",
            "<U2",
            "|O",
            [],
            [("re", "<f4", 2), ("im", "<f4", 2)],
        ]
    ),
    st.lists(st.sampled_from([-2, -1, 0, 1, 2, 6, 2**40, 2**70]), max_size=3),
    st.booleans(),
    st.booleans(),
)
def test_any_npy_header(descr, shape, fortran, piped):
    header = repr({"descr": descr, "fortran_order": fortran, "shape": tuple(shape)}).encode()
    survives("x.npy", b"\x93NUMPY\1\0" + len(header).to_bytes(2, "little") + header + CF32, piped)


@pytest.mark.parametrize("filler", ["\r", " ", "1", "1,", "(", '"', "#\n", "1.", "e"])
def test_long_runs_of_one_thing(filler):
    """Each would take minutes in a pattern that backtracks."""
    run = filler * (100_000 // len(filler))
    for data in (f"a{run}b,q\n1,2\n3,4\n", f"i,q\n1,2\n3,4\n{run}x,5\n1,2\n"):
        samples = read("x.csv", data.encode(), False)
        assert samples is None or list(samples[:2]) == [1 + 2j, 3 + 4j]
