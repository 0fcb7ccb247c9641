"""The regression catches faults: each of these is planted in the generated Verilog in turn."""

import re

import pytest

from cpmss import Core, Link, Waveform
from cpmss_rtl.regression.faults import drive, ignore, plant
from cpmss_rtl.regression.runner import build_simulator, core_sources, simulate

HADAMARD = Core(Link(Waveform(4, 2, 2), users=2), lanes=2)
FULL_RATE = Core(Link(Waveform(4, 2)), lanes=4)
BANK = Core(Link(Waveform(4, 2, 1, mod_index="1/3", memory=2), users=2), lanes=2)


FAULTS = {
    # Signs and bits.
    "flipped sign in the filter": ("filter", drive("sum2_1_0", "-{}")),
    "dropped lowest bit in the filter": ("filter", drive("sum0_1_0", "{} & ~1")),
    "lost first chip": ("filter", drive("opening", "0")),
    "negation without its carry": ("bins", drive("carry_q", "0")),
    "bins never cleared": ("bins", drive("overwrite_1", "0")),
    "bins one bit too narrow": ("bins", drive("picked", "$signed({} << 1) >>> 1")),
    "rotation not restarted by a transfer": ("bins", drive("restart_1", "0")),
    "flipped sign in the transform": ("butterfly0", drive("total0", "-{}")),
    "input wraps instead of saturating": ("limiter", drive("over1q", "0")),
    "dropped lowest bit of the power": ("search", drive("power", "{} & ~1")),
    # Decisions.
    "highest index wins a tie": ("search", (r"power > (winner\[65:34\])", r"power >= \1")),
    "runner-up only from former winners": ("search", drive("above_second", "above_best")),
    "PSK border falls the other way": ("slicer", drive("side1_1_0", "{} - 1")),
    "gain not conjugated": ("slicer", drive("point_qq", "-{}")),
    "wrong sign off the Gram diagonal": ("canceller1", drive("positive_1", "~{}")),
    "pilots cancelled as data": ("canceller1", drive("scale", "amplitude")),
    "cancellation wraps": ("canceller1", drive("source__d", "{rest_q[15:0], rest_i[15:0]}")),
    # Handshakes and framing.
    "ignored output ready": ("queue", ignore("source__ready", "1'h1")),
    "no back-pressure from a full queue": ("queue", drive("room", "1")),
    "ignored TKEEP": ("segmenter", drive("sample1", "padding ? 0 : sink__payload[63:32]")),
    "short transfer not flagged": ("segmenter", drive("short", "0")),
    "TLAST on every symbol": ("segmenter", drive("end_transfer", "1")),
    "ignored chain": ("segmenter", ignore("chain", "1'h0")),
    "symbol does not wait for its gain": ("feed", drive("available", "1")),
    "surplus gains kept": ("feed", drive("draining", "0")),
    "reset register spares the queue": ("queue", ignore("reset", "1'h0")),
    "pilot count one bit short": ("datapath", drive("until_pilot", "{} & 511")),
    # Registers.
    "read data not held": ("slave", ignore("bus__rready", "1'h1")),
    "ignored write strobes": ("control", (r"bus__wstrb\[1\]", "1'h1")),
    "counter of 31 bits": ("control", drive("symbols_count", "{} & 32'h7fffffff")),
    "clipping counted once a beat": ("limiter", drive("clipped", "{} != 0")),
}
MODULATOR_FAULTS = {
    "ignored ready in the modulator": ("datapath", drive("moving", "1")),
    "stuck chip in the shift register": ("datapath", drive("lfsr", "{} & ~8")),
    "phase restarts at each symbol": ("datapath", drive("next_from_rest", "1")),
    "no pilots sent": ("datapath", drive("pilot", "0")),
    "dropped PSK bit": ("datapath", drive("waiting_label", "{} & 1")),
}
# At fewer lanes than samples a chip, no bin is written twice running.
FULL_RATE_FAULTS = {
    "no forwarding between writes to one bin": ("bins", drive(r"\\repeat ", "0")),
}
BANK_FAULTS = {
    "flipped sign in one lane": ("lane3", drive("qq1", "-{}")),
    "rotation not undone": ("correlator", drive("starts_transfer", "1")),
    "Gram entry conjugated": ("canceller1", drive("product_iq", "-{}")),
}
CASES = [
    pytest.param(core, kind, *fault, id=name)
    for core, kind, faults in (
        (HADAMARD, "detector", FAULTS),
        (HADAMARD, "modulator", MODULATOR_FAULTS),
        (FULL_RATE, "detector", FULL_RATE_FAULTS),
        (BANK, "detector", BANK_FAULTS),
    )
    for name, fault in faults.items()
]


def failures(core, kind, module, change, folder, only=None):
    sources = core_sources(core)
    sources[kind] = plant(sources[kind], module, change)
    simulator = build_simulator(core, sources)
    return simulate(core, simulator, folder, only=only, stop_at_failure=True).failures


@pytest.mark.verify
@pytest.mark.parametrize("core", [HADAMARD, FULL_RATE, BANK], ids=["hadamard", "full", "bank"])
def test_the_sound_design_passes(regress, core):
    regress(core)


@pytest.mark.verify
@pytest.mark.parametrize(("core", "kind", "module", "change"), CASES)
def test_the_fault_is_caught(core, kind, module, change, tmp_path):
    found = failures(core, kind, module, change, tmp_path, only=f"{kind}_|={kind}")
    assert found, "the regression passed with this fault in place"
    print(found[0].splitlines()[0][:150])


def test_a_failure_names_the_seed_the_symbol_and_both_values(tmp_path):
    module, change = FAULTS["flipped sign in the transform"]
    (message,) = failures(HADAMARD, "detector", module, change, tmp_path, only="detector_full_rate")
    pattern = r"seed 0, .* symbol 0 differs; RTL \(index .* i (-?\d+),.*\), model \(.* i (-?\d+),"
    rtl, model = map(int, re.search(pattern, message).groups())
    assert rtl + model in (0, -1) and model != 0
