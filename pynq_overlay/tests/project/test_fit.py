from dataclasses import replace

import pytest

from cpmss import Core, FixedFormat, InputError, Link, Waveform
from cpmss.device.cores import descriptor
from cpmss_pynq import generate
from cpmss_pynq.project.boards import BOARDS
from cpmss_pynq.project.generate import plan


@pytest.mark.parametrize(
    ("core", "board", "message"),
    [
        (
            Core(sample_bits=8, lanes=4, correlator="bank"),
            "pynq-z2",
            "needs 256 DSP slices where the part has 220; use --correlator hadamard, "
            "or build for the zcu104 or kv260$",
        ),
        (Core(Link(Waveform(7, 5, memory=2)), lanes=2), "pynq-z1", "; use --lanes 1, or build"),
        (Core(Link(Waveform(8, 6, memory=2)), lanes=2), "pynq-z2", "--index-bits 5 --lanes 1, or"),
        (
            Core(Link(Waveform(8, 6, oversampling=8, memory=2)), lanes=8, sample_bits=8),
            "zcu104",
            r"needs 2,0\d\d DSP slices where the part has 1,728; use --lanes 4$",
        ),
        (
            Core(Link(Waveform(12, 5, oversampling=8, memory=2)), lanes=1),
            "kv260",
            r"\d+ RAMB18 block RAMs where the part has 288; use --index-bits 4, or .* zcu104$",
        ),
    ],
)
def test_a_build_too_large_is_refused_with_the_nearest_that_fits(core, board, message, tmp_path):
    with pytest.raises(InputError, match=message) as refusal:
        generate(core, tmp_path / "project", board=board)
    assert not (tmp_path / "project").exists()
    words = str(refusal.value).partition("; use ")[2].partition(",")[0].split()
    options = dict(zip(words[::2], words[1::2], strict=True))
    bits = int(options.get("--index-bits", core.waveform.index_bits))
    nearest = replace(
        core,
        link=Link(replace(core.waveform, index_bits=bits)),
        lanes=int(options.get("--lanes", core.lanes)),
        correlator=options.get("--correlator", core.correlator),
    )
    assert plan(nearest, board, None, fit_lanes=False)[0] == nearest


def test_without_a_board_there_is_nothing_to_fit():
    core = Core(correlator="bank")
    assert plan(core, None, None, fit_lanes=False) == (core, None)


@pytest.mark.parametrize("board", BOARDS)
@pytest.mark.parametrize("link", [Link(), Link(Waveform(6, 2, 2), users=2)], ids=["im", "noma"])
def test_max_is_the_most_copies_that_keep_to_the_guideline(link, board, caplog):
    core, system = plan(Core(link, sample_bits=8), board, None, True, "max")
    needed, part = descriptor(core, "tester").resources, system.board.resources
    assert 0.4 * part.luts < needed.luts < 0.7 * part.luts and needed.dsps <= 0.8 * part.dsps
    assert plan(core, board, None, False)[0] == core and not caplog.messages
    assert plan(core, board, None, False, core.copies + 1)[0].copies == core.copies + 1
    assert "70% of the part" in caplog.text and f"use --copies {core.copies}\n" in caplog.text
    with pytest.raises(InputError, match=f"; use --copies {core.copies}, or --copies max$"):
        plan(core, board, None, False, core.copies * 2)


@pytest.mark.parametrize(
    ("core", "board", "copies"),
    [
        (Core(sample_bits=8), "pynq-z2", 24),
        (Core(Link(Waveform(6, 2, 2), users=2), sample_bits=8), "pynq-z2", 13),
        (Core(format=FixedFormat(6), sample_bits=8), "pynq-z2", 27),
        (Core(sample_bits=8), "zcu104", 89),
        (Core(sample_bits=8), "kv260", 41),
    ],
)
def test_the_most_that_release_3_took_is_taken_with_a_warning(core, board, copies, caplog):
    assert plan(core, board, None, True, copies)[0].copies == copies
    assert "AMD's guideline" in caplog.text


def test_max_keeps_a_fifth_of_the_multipliers_free():
    """The detector has 32 and each copy 40, so four copies would take 192 of the 220."""
    core = Core(Waveform(4, 1, memory=2), sample_bits=8, lanes=4)
    assert plan(core, "pynq-z2", None, False, "max")[0].copies == 3


def test_multipliers_can_be_what_limits_the_copies():
    core = Core(Waveform(4, 1, memory=2), sample_bits=8, lanes=4)
    with pytest.raises(InputError, match=r"need 2\d\d DSP slices where the part has 220; use"):
        plan(core, "pynq-z2", None, False, 6)


def test_a_detector_too_large_to_copy_is_refused():
    with pytest.raises(InputError, match=r"no copy fits the PYNQ-Z2: one needs .* leave --copies"):
        plan(Core(lanes=2, correlator="bank"), "pynq-z2", None, False, "max")
