"""The descriptors' counts of DSPs and block RAM, which `generate` trusts, against Yosys."""

import json

import pytest

from cpmss import Core, FixedFormat, Link, ReceiverSpec, Waveform
from cpmss.device.cores import descriptor
from cpmss.fixed.search_spec import SearcherSpec
from cpmss_rtl.tools.export import module_name, verilog
from cpmss_rtl.tools.synthesis import WHOLE_COPIES, row_area, xc7_area
from cpmss_rtl.tools.yosys import yosys

THIRDS = {"mod_index": "1/3", "memory": 2}
CASES = {
    "im": (Core(), "detector"),
    "k 256": (Core(Link(Waveform(10, 8))), "detector"),
    "8 lanes, ml": (Core(Link(Waveform(4, 2, 3), users=2), lanes=8, detection="ml"), "detector"),
    "every sf": (Core(Link(Waveform(6, 2, 2), users=2), max_sf=9), "detector"),
    "noma": (Core(Link(Waveform(6, 2, 2), users=2)), "detector"),
    "im noma, k 4": (Core(Link(Waveform(5, 2), users=2)), "detector"),
    "im noma, k 8": (Core(Link(Waveform(5, 3), users=2)), "detector"),
    "im, ml": (Core(Waveform(4, 2), detection="ml"), "detector"),
    "bpsk, ml": (Core(Link(Waveform(3, 1, 1), users=2), detection="ml"), "detector"),
    "bank": (Core(correlator="bank"), "detector"),
    "bank, 8 lanes": (
        Core(Link(Waveform(4, 2, 2, oversampling=8, **THIRDS), users=2), lanes=8, sample_bits=8),
        "detector",
    ),
    "bank, sf 11": (Core(Link(Waveform(11, 2, **THIRDS)), lanes=1), "detector"),
    "bank, narrow": (Core(Waveform(4, 2, memory=2), FixedFormat(4, 3)), "detector"),
    "modulator": (Core(), "modulator"),
    "large table": (Core(Waveform(4, 2, mod_index="7/30", memory=4)), "modulator"),
    "noise": (Core(), "noise"),
    "searcher": (Core(searcher=SearcherSpec(7)), "searcher"),
    "searcher, sf 9": (Core(searcher=SearcherSpec(9, 1 / 32, 2)), "searcher"),
    "receiver": (Core(receiver=ReceiverSpec(7)), "receiver"),
    "receiver, sf 10": (Core(receiver=ReceiverSpec(10, 1 / 1024)), "receiver"),
}


@pytest.mark.verify
@pytest.mark.parametrize("name", CASES)
def test_the_count_is_close_to_that_of_yosys(name, tmp_path):
    core, kind = CASES[name]
    (tmp_path / "core.v").write_text(verilog(core, kind))
    # Hard blocks are settled before the logic is mapped, which takes most of the time.
    yosys(
        f"read_verilog core.v; synth_xilinx -family xc7 -top {module_name(kind)} -flatten "
        "-run :map_ffram; tee -o stat.json stat -json",
        tmp_path,
    )
    cells = json.loads((tmp_path / "stat.json").read_text())["design"]["num_cells_by_type"]
    dsps, brams = cells.get("DSP48E1", 0), cells.get("RAMB18E1", 0) + 2 * cells.get("RAMB36E1", 0)
    counted = descriptor(core, kind).resources
    print(f"{name}: counted {counted}; Yosys has {dsps} and {brams}")
    # In some searchers Yosys needs one multiplier fewer. It also drops a table's constant bits.
    assert dsps <= counted.dsps <= dsps + (kind in ("searcher", "receiver"))
    assert counted.brams == pytest.approx(brams, abs=2, rel=0.1)


@pytest.mark.verify
def test_a_row_of_copies_has_the_area_that_is_counted_from_two():
    core = Core(sample_bits=8, lanes=4, copies=WHOLE_COPIES)
    counted, whole = row_area(core), xc7_area(verilog(core, "tester"), module_name("tester"))
    print(f"Counted {counted}; whole {whole}")
    assert (counted.dsps, counted.brams) == (whole.dsps, whole.brams)
    assert (counted.luts, counted.ffs) == pytest.approx((whole.luts, whole.ffs), rel=0.03)


@pytest.mark.verify
@pytest.mark.parametrize("link", [Link(), Link(Waveform(6, 2, 2), users=2)], ids=["im", "noma"])
def test_the_estimate_that_chooses_the_copies_is_close_to_yosys(link):
    core = Core(link, sample_bits=8, lanes=4, copies=12)
    found, counted = row_area(core), descriptor(core, "tester").resources
    assert (counted.dsps, counted.brams) == (found.dsps, found.brams)
    assert counted.luts == pytest.approx(found.luts, rel=0.05)
