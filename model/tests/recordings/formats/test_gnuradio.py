"""The files of GNU Radio's File Meta Sink."""

import io

import numpy as np
import pytest

from cpmss import InputError
from cpmss.recordings import open_recording

from ..samples import (
    CF32,
    CS16,
    SIGNAL,
    assert_holds_signal,
    meta_sink_header,
    pipe_in,
    read,
    save,
)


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


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: save("x.dat", meta_sink_header(8, cplx=False) + CF32), "real-valued"),
        (lambda: save("x.dat", meta_sink_header(8) + CF32), "header is missing at byte 158"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    path = make()
    with pytest.raises(InputError, match=cause):
        read(path)


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("runs", "warning"),
    [
        ([(800, 250e3), (800, 250e3), (800, 5e5), (800, 1e6)], "250,000 to 500,000 at sample 200"),
        ([(0, 32e3), (800, 250e3), (0, 1e6), (2400, 250e3), (0, 1e6)], None),
    ],
)
def test_a_rate_that_changes_is_warned_of(runs, warning, piped, monkeypatch):
    samples = io.BytesIO(CF32)
    data = b"".join(meta_sink_header(size, rate=rate) + samples.read(size) for size, rate in runs)
    pipe_in(monkeypatch, data)
    with open_recording("-" if piped else save("x.dat", data)) as recording:
        assert np.array_equal(recording.read(), SIGNAL[:400])
        assert recording.sample_rate == 250e3
        assert [warning in said for said in recording.warnings] == [True] * bool(warning)


def test_a_type_that_changes_is_refused():
    data = meta_sink_header(800) + CF32[:800] + meta_sink_header(800, type=1) + CS16[:800]
    with pytest.raises(InputError, match="from cf32_le to ci16_le at sample 100"):
        read(save("x.dat", data))
