"""SDRangel's recordings."""

import struct

import numpy as np
import pytest
import sigmf
import sigmf.validate

from cpmss import InputError
from cpmss.recordings import open_recording
from cpmss.recordings.annotations import write_annotations

from ..samples import (
    CS16,
    PARTS,
    SIGNAL,
    assert_holds_signal,
    pipe_in,
    read,
    save,
    sdriq_header,
)

BODIES = {16: CS16, 24: (PARTS * 2**16).astype("<i4").tobytes()}


@pytest.mark.parametrize("bits", BODIES)
@pytest.mark.parametrize("name", ["x.sdriq", "X_250k.SDRIQ", "x.bin", "x.cs16", "-"])
def test_by_content_under_any_name(bits, name, monkeypatch):
    pipe_in(monkeypatch, data := sdriq_header(bits) + BODIES[bits])
    with open_recording(name if name == "-" else save(name, data)) as recording:
        assert np.array_equal(recording.read(3), SIGNAL[3:])
        assert (recording.format, recording.sample_rate) == ("sdriq", 1_024_000)
        assert not recording.warnings


@pytest.mark.parametrize("silence", [0, 8])
@pytest.mark.parametrize(
    ("layout", "bits"), [("<iQqI", 16), ("<iQqI", 24), ("<iQiI", 24), ("<iQq", 16)]
)
def test_headers_from_before_the_checksum(layout, bits, silence):
    header = struct.pack(layout, *(48_000, 433_920_000, 1_500_000_000, bits)[: len(layout) - 1])
    data = header + bytes(silence * len(BODIES[bits]) // SIGNAL.size) + BODIES[bits]
    with open_recording(save("x.sdriq", data)) as recording:
        assert np.array_equal(recording.read(silence), SIGNAL)
        assert recording.sample_rate == 48_000
        assert "no checksum" in recording.warnings[0]


@pytest.mark.parametrize("bits", BODIES)
@pytest.mark.parametrize("time", [1_600_000_000, 1_700_000_000_123])
def test_every_wrong_bit_of_a_header_is_refused(bits, time):
    header = int.from_bytes(sdriq_header(bits, time=time), "little")
    for bit in range(256):
        with pytest.raises(InputError, match=r"bad checksum.*rescuesdriq"):
            read(save("x.sdriq", (header ^ 1 << bit).to_bytes(32, "little") + BODIES[bits][:80]))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (sdriq_header(16)[:31], "cut short"),
        (sdriq_header(16), "is empty"),
        (sdriq_header(8) + CS16, "8 bits"),
        (CS16, "not SDRangel's"),
    ],
    ids=range(4),
)
def test_refusals_name_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read(save("x.sdriq", data))


def test_16_bit_samples_under_a_24_bit_header_are_warned_of():
    with open_recording(save("x.sdriq", sdriq_header(24) + CS16)) as recording:
        recording.read()
        assert "beyond the 24 bits" in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "header", "body", "scale"),
    [
        ("x.sdriq", sdriq_header(16), BODIES[16], 1),
        ("x.sdriq", sdriq_header(24), BODIES[24], 2**-8),
        ("x.sc16q11", b"", (PARTS * 16).astype("<i2").tobytes(), 2**-4),
    ],
    ids=["16", "24", "sc16q11"],
)
def test_annotations_lead_other_programs_to_the_samples_and_keep_the_scale(
    name, header, body, scale
):
    mark = {"core:sample_start": 7, "core:freq_lower_edge": -9.0, "core:freq_upper_edge": 9.0}
    for _ in range(2):
        with open_recording(save(name, header + body)) as recording:
            write_annotations(recording, "x.sigmf-meta", [mark], 1_024_000)
    theirs = sigmf.sigmffile.fromfile("x.sigmf-meta")
    assert np.array_equal(theirs.read_samples(), SIGNAL * scale)
    assert [each["core:sample_start"] for each in theirs.get_annotations()] == [7]
    for path in (name, "x.sigmf-meta"):
        assert_holds_signal(path)
