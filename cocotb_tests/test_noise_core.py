"""The noise core at the widths that other builds lack, and with faults planted in its Verilog."""

import re

import pytest

from cpmss import Core, FixedFormat, Link, Waveform
from cpmss_rtl.regression.runner import build_simulator, core_sources, simulate

SMALL = Link(Waveform(3, 1, oversampling=8))
CORE = Core(SMALL, lanes=2)
#: Each is a module, a signal, and what then drives it; `{}` stands for what did.
FAULTS = {
    "generator's word a bit short": ("generator1", "word", "{} & ~32'h800000"),
    "seed not passed on": ("generator1", "seed_out", "0"),
    "no noise in one part": ("shaper0q", "noise", "0"),
    "noise a bit short": ("shaper1i", "noise", "{} & ~1"),
    "no saturation": ("datapath", "limited0i", "sum0i"),
    "noise drawn in pauses": ("datapath", "move", "{} | enable"),
    "noise drawn in the bypass": ("datapath", "move", "{} | (sink__valid & sink__ready)"),
    "priming cut short": ("datapath", "priming", "{} & 4'h7"),
    "TLAST lost": ("datapath", "framing_2", "{} & ~1"),
    "TKEEP forced": ("datapath", "framing_2", "{} | ~1"),
    "idle inside a transfer": ("datapath", "open", "0"),
    "buffer overrun": ("buffer", "room", "1"),
    "credits too few": ("buffer", "room", "reserved < 4"),
}


@pytest.mark.verify
@pytest.mark.parametrize(
    "core",
    [
        CORE,
        Core(SMALL, FixedFormat(input_bits=16), lanes=8),
        Core(SMALL, FixedFormat(input_bits=4), lanes=1, sample_bits=8),
        Core(SMALL, lanes=8, sample_bits=8),
    ],
    ids=["2 lanes", "widest", "narrowest", "8 lanes packed"],
)
def test_the_sound_core_passes(regress, core):
    regress(core, only="noise")


@pytest.mark.verify
@pytest.mark.parametrize("name", FAULTS)
def test_the_fault_is_caught(name, tmp_path):
    module, signal, expression = FAULTS[name]

    def plant(found):
        driver = rf"(?m)^( +(?:assign \\?{signal} +=|\\?{signal} +<=) )(.*);$"
        return re.sub(driver, lambda d: f"{d[1]}{expression.format(f'({d[2]})')};", found[0])

    sources = core_sources(CORE)
    sound = sources["noise"]
    sources["noise"] = re.sub(rf"(?ms)^module \w+__{module}\(.*?^endmodule", plant, sound)
    assert sources["noise"] != sound, "the fault no longer fits the Verilog"
    simulator = build_simulator(CORE, sources)
    found = simulate(CORE, simulator, tmp_path, only="noise_", stop_at_failure=True).failures
    assert found, "the regression passed with this fault in place"
    print(found[0].splitlines()[0][:150])
