"""What a file's name says."""

from pathlib import Path

import numpy as np
import pytest

from cpmss import InputError
from cpmss.recordings import open_recording, write_recording

from .samples import (
    CF32,
    CS16,
    SIGNAL,
    assert_holds_signal,
    read,
    save,
)


def test_the_name_that_gqrx_gives_has_the_rate():
    with open_recording(save("gqrx_20230806_151838_428000000_200000_fc.raw", CF32)) as recording:
        assert recording.sample_rate == 200_000
        assert np.array_equal(recording.read(), SIGNAL)


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("g001_868.3M_1024k.cu8", 1_024_000),
        ("G012_433.92M_250K.CS8", 250_000),
        ("250k-433.92MHz.cs16", 250_000),
        ("433.92M2048k.cf32", 2_048_000),
        ("x 1.024Msps 868300kHz.cu8", 1_024_000),
        ("x_2.4msps_offset_100k.cu8", 2_400_000),
        ("x_250ksps.sc16q11", 250_000),
        ("x,48000sps.cu8", 48_000),
        ("x_868300k_1024k.cu8", 1_024_000),
        ("x_312.5k.cu8", 312_500),
        ("HackRF-20200101_120000-433_920MHz-2_048MSps-2MHz.cs8", 2_048_000),
        ("g001_868.3M.cu8", None),
        ("x_2M.cu8", None),
        ("x_125kHz_2400000Hz_1GHz.cu8", None),
        ("x_868300k.cu8", None),
        ("x_250kbps_rx250k_1k024_0k.cu8", None),
        ("x_2,4Msps_2p4Msps_fs2.4Msps.cu8", None),
        ("at_250k/x.cu8", None),
    ],
)
def test_the_rate_by_the_rules_of_rtl_433(name, rate):
    Path(name).parent.mkdir(exist_ok=True)
    with open_recording(save(name, CS16)) as recording:
        assert (recording.sample_rate, recording.warnings) == (rate, [])


def test_of_two_rates_the_last_counts_with_a_warning():
    with open_recording(save("tone_10k_250k.cu8", CS16)) as recording:
        assert recording.sample_rate == 250_000
        assert "2 sample rates" in recording.warnings[0]


@pytest.mark.parametrize(("ending", "rate"), [("npy", 250e3), ("mat", 250e3), ("wav", 48e3)])
def test_a_header_outranks_the_name_and_a_misleading_name_is_warned_of(ending, rate, caplog):
    write_recording(f"x_250k.{ending}", SIGNAL, sample_rate=48e3)
    with open_recording(f"x_250k.{ending}") as recording:
        assert recording.sample_rate == rate
    assert ("will be read as 250000" in caplog.text) == (rate != 48e3)


def test_a_word_names_the_format_where_the_extension_does_not():
    assert_holds_signal(save("x_CS16_250k.iq", CS16))
    assert_holds_signal(save("from_cu8.cs16", CS16))
    for name in ("cu8_to_cs16.iq", "x.cs16.gz", "x.am.s16"):
        with pytest.raises(InputError, match="unknown format"):
            read(save(name, CS16))


@pytest.mark.parametrize(
    ("name", "format"), [("x.iq", None), ("x.sdriq", None), ("x", "flac"), ("-", "csv")]
)
def test_an_output_is_offered_only_the_formats_that_can_be_written(name, format):
    with pytest.raises(InputError) as refusal:
        write_recording(name, SIGNAL, format)
    offered = str(refusal.value).partition("choose from ")[2].split(", ")
    assert len(offered) == 9
    for each in offered:
        assert np.allclose(read(write_recording(f"y.{each}", SIGNAL[:9])[0]), SIGNAL[:9], atol=0.01)
