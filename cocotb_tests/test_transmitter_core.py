"""The transmitter's regression on several builds, and the faults that it catches."""

import pytest

from cpmss import Core
from cpmss.fixed.transmitter import TransmitterSpec
from cpmss_rtl import verilog
from cpmss_rtl.regression.faults import CHOICE_FILE, drive, ignore, plant_all
from cpmss_rtl.regression.runner import build_icarus, build_simulator, simulate
from cpmss_rtl.tools import verilator

SMALL = Core(transmitter=TransmitterSpec(5, noma=True))
FAULTS = {
    # The format.
    "CRC-32 takes a byte's bits from the top": ("framer", drive("rising", "falling")),
    "no whitening": ("framer", drive("whitener", "0")),
    "NOMA's header has the first user's length": ("framer", drive("second_longer", "0")),
    "a length loses its top bit": ("framer", drive("own_length", "{} & 8'h7f")),
    "no tail": ("coder", drive("memory", "0")),
    "the header's bits stay in the code's register": (
        "coder",
        drive("bits", "{} | (bits & 13'h100)"),
    ),
    "the first stride is kept, whatever its factors": (
        "interleaver",
        drive("sending", "{} | retry"),
    ),
    "a long body wraps": ("interleaver", drive("ahead", "{} & 11'h3ff")),
    "NOMA's second user repeats the first": ("interleaver", drive("stored1", "stored0[2:0]")),
    # The samples.
    "the phase does not carry over a chip": ("chipper", drive("quarter0", "0")),
    "time runs on from the packet before": ("chipper", drive("within_chip", "{} ^ 10'h200")),
    "the carrier loses its low bits": (
        "chipper",
        ignore("carrier_step", "{carrier_step[31:10], 10'h0}"),
    ),
    "no guard": ("chipper", drive("guarded", "0")),
    "NOMA's opening has the body's gain": ("oscillator", drive("gain0_2", "gain1_2")),
    "the amplitude loses its low bit": ("oscillator", drive("gain", "{} & ~1")),
    # Bad input.
    "any mode is taken": ("framer", drive("known", "1")),
    "a refused packet's bits are kept": ("datapath", drive("forget_1", "0")),
    "the input's TLAST is always seen": ("framer", drive("ended", "1")),
    # Handshakes and the DAC.
    "ignored output ready": ("buffer", ignore("source__ready", "1'h1")),
    "samples begun without room": ("chipper", ignore("room", "1'h1")),
    "transfers are not bounded": ("datapath", drive("number", "1")),
    "a packet changes its route halfway": ("datapath", drive("routed_to_dac", "settings[1]")),
    "the DAC's strobe is ignored": ("dac_port", ignore("dac_strobe", "1'h1")),
    "the DAC's queue overflows": ("fifo", drive("ready", "1")),
    "underruns are not counted": ("dac_port", drive("whole", "0")),
    "a stopped clock holds the amplifier on": ("dac_port", drive("amplifier", r"\on ")),
    "the chip pin is inverted": ("dac_port", drive("chip", "~{}")),
}


def failures(core, text, folder, only="transmitter_|=transmitter"):
    """Only the transmitter is compiled."""
    simulator = build_simulator(core, {"transmitter": text})
    outcome = simulate(core, simulator, folder, only=only, stop_at_failure=True)
    assert outcome.cases
    return outcome.failures


@pytest.mark.parametrize(
    "spec",
    [
        SMALL.transmitter,
        *(
            pytest.param(TransmitterSpec(*each), marks=pytest.mark.verify)
            for each in [(7,), (8, True)]
        ),
    ],
    ids=lambda spec: f"sf{spec.sf}" + "-noma" * spec.noma,
)
def test_the_sound_transmitter_passes(spec, tmp_path):
    core = Core(transmitter=spec)
    assert not failures(core, verilog(core, "transmitter"), tmp_path)


@pytest.mark.verify
def test_the_largest_transmitter_sends_every_mode(tmp_path):
    core = Core(transmitter=TransmitterSpec(12, noma=True))
    assert not failures(core, verilog(core, "transmitter"), tmp_path, "transmitter_modes")


@pytest.fixture(scope="module")
def faulty():
    return plant_all(verilog(SMALL, "transmitter"), FAULTS.values())


@pytest.mark.verify
@pytest.mark.xdist_group("transmitter faults")
@pytest.mark.parametrize("number", range(len(FAULTS) + 1), ids=["none", *FAULTS])
def test_the_regression_fails_just_when_a_fault_is_on(number, faulty, tmp_path):
    (tmp_path / CHOICE_FILE).write_text(f"{number:x}\n")
    found = failures(SMALL, faulty, tmp_path, only="transmitter_")
    assert bool(found) == bool(number), found
    print(*(failure.splitlines()[0][:150] for failure in found[:1]))


def test_the_transmitters_verilog_passes_lint(tmp_path):
    verilator.lint(tmp_path, "cpmss_transmitter", verilog(SMALL, "transmitter"))


@pytest.mark.verify
def test_no_port_of_the_transmitter_is_ever_x(tmp_path):
    simulator = build_icarus(SMALL, {"transmitter": verilog(SMALL, "transmitter")})
    outcome = simulate(SMALL, simulator, tmp_path, only="transmitter_(as_it_starts|dac_stopped)")
    assert outcome.cases and not outcome.failures
