"""What a table holds far past its first rows: a signal after silence, or a gap in its time."""

import numpy as np
import pytest

from cpmss import InputError
from cpmss.recordings import open_recording
from cpmss.recordings.formats import survey, table, text

from ..samples import pipe_in, save

QUIET = 3000
TONE = np.rint(np.exp(0.3j * np.arange(200)) * 1500 + np.random.default_rng(0).normal(0, 50, 200))
CODES = np.r_[np.zeros(QUIET), TONE, np.zeros(QUIET)]


@pytest.fixture(autouse=True)
def short_head(monkeypatch):
    for module in (survey, table, text):
        monkeypatch.setattr(module, "HEAD_BYTES", 2**12)


@pytest.fixture(params=["file", "pipe"])
def read(request, monkeypatch):
    def read(lines, **options):
        pipe_in(monkeypatch, data := "".join(f"{line}\n" for line in lines).encode())
        name = "-" if request.param == "pipe" else save("x.csv", data)
        with open_recording(name, **options) as recording:
            return recording.read(), recording

    return read


def rows(head, cell, codes=CODES):
    return [head, *(f"{cell(int(code.real))};{cell(int(code.imag))}" for code in codes)]


#: The heading, how a code is spelt, the options, and what a code is worth.
SPELLINGS = {
    "hex": ("i;q", lambda v: f"{v % 2**16:04x}", {}, 2**-15),
    "hex, named": ("i;q", lambda v: f"{v % 2**12:X}", {"radix": "hex"}, 2**-11),
    "hex, 0x": ("i;q", lambda v: f"{v % 2**32:#x}", {}, 2**-31),
    "unsigned": ("i;q", lambda v: v % 2**14, {"radix": "unsigned"}, 2**-13),
    "octal": ("i;q", lambda v: f"{v % 2**16:o}", {"radix": "octal"}, 2**-15),
    "binary": ("i;q", lambda v: f"{v % 2**12:b}", {"radix": "binary"}, 2**-11),
    "offset binary": ("i[11:0];q[11:0]", lambda v: f"{v + 2048:x}", {}, 2**-11),
    "offset, decimal": ("i;q", lambda v: v + 32768, {"radix": "unsigned"}, 2**-15),
    "decimal comma": ("i;q", lambda v: f"{v / 1000:g}".replace(".", ","), {}, 1e-3),
    "thousands": ("i;q", lambda v: f"{v:,.1f}" if v else 0, {}, 1),
    "millivolts": ("i;q", lambda v: f"{v} mV" if v else 0, {}, 1e-3),
    "brackets": ("i;q", lambda v: f"({-v})" if v < 0 else v, {}, 1),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_signal_after_silence(spelling, read):
    head, cell, options, unit = SPELLINGS[spelling]
    samples, recording = read(rows(head, cell), **options)
    assert np.allclose(samples, CODES * unit, rtol=1e-12, atol=0)
    assert ["offset binary" in each for each in recording.warnings] == [True] * (
        "offset" in spelling
    )


def test_complex_numbers_after_plain_zeros(read):
    lines = (f"{code.real:g}{code.imag:+g}i" if code else "0" for code in CODES)
    assert np.array_equal(read(lines, format="csv")[0], CODES)


def test_whole_numbers_with_a_late_mark_of_thousands_are_in_doubt(read):
    with pytest.raises(InputError, match="--decimal"):
        read(rows("i;q", lambda v: f"{v:,}"))


@pytest.mark.parametrize(
    ("spelling", "cause"),
    [
        ("hex", "--radix hex"),
        ("hex, named", "wider than"),
        ("decimal comma", "--decimal"),
        ("offset, decimal", "offset binary"),
    ],
)
def test_a_pipe_that_is_quiet_for_too_long_is_not_misread(spelling, cause, monkeypatch):
    monkeypatch.setattr(survey, "MAX_AHEAD_BYTES", 2**13)
    head, cell, options, _ = SPELLINGS[spelling]
    pipe_in(monkeypatch, "\n".join(rows(head, cell)).encode())
    try:
        with open_recording("-", **options) as recording:
            recording.read()
        said = " ".join(recording.warnings)
    except InputError as error:
        said = str(error)
    assert cause in said


def timed(times, spec, head="time (s),i,q"):
    codes = np.resize(TONE, len(times))
    return [head, *(f"{t:{spec}},{c.real},{c.imag}" for t, c in zip(times, codes, strict=True))]


ROWS = np.arange(1500)


@pytest.mark.parametrize("at", [1, 60, 700, 1499])
@pytest.mark.parametrize(("rate", "spec"), [(1.024e6, ".9f"), (1e6, ".6f"), (1e6, "g")])
@pytest.mark.parametrize("lost", [1, 2000, -50])
def test_a_gap_is_placed_and_leaves_the_rate_true(at, rate, spec, lost, read):
    _, recording = read(timed((ROWS + lost * (at <= ROWS)) / rate, spec))
    assert recording.sample_rate == pytest.approx(rate, 1e-5)
    assert [f"at line {at + 2}," in warning for warning in recording.warnings] == [True]


@pytest.mark.parametrize("at", [100, 900])
@pytest.mark.parametrize("factor", [0.5, 0.9, 1.1, 4])
def test_a_change_of_rate_is_warned_of(at, factor, read):
    _, recording = read(timed(np.cumsum(np.where(at > ROWS, 1e-6, factor * 1e-6)), ".9f"))
    assert "change of rate" in recording.warnings[0]


@pytest.mark.parametrize("rate", [1.024e6, 976_562.5, 2.4e6, 44_100, 7e6])
@pytest.mark.parametrize(("start", "spec"), [(0, ".6f"), (-1e-4, ".2e"), (0, "g"), (1.7e9, ".9f")])
def test_rounded_times_have_no_gaps(rate, start, spec, read):
    _, recording = read(timed(start + ROWS / rate, spec))
    assert (recording.sample_rate, recording.warnings) == (pytest.approx(rate, 0.01), [])


def test_a_row_lost_from_a_count_is_warned_of(read):
    _, recording = read(timed(np.delete(ROWS, 1200), "d", "n,i,q"))
    assert "goes from 1199 to 1201" in recording.warnings[0]
