"""Budgets for the docs' figures. Synthesis is deterministic, so these are no timed tests."""

from dataclasses import astuple

import pytest

from cpmss import Core, Link, SearcherSpec, Waveform
from cpmss_rtl import verilog
from cpmss_rtl.tools.export import module_name
from cpmss_rtl.tools.synthesis import Area, ecp5_timing, xc7_area, xc7_logic_delay

IM = Core(), "detector"
LONG = Core(Waveform(sf=10, index_bits=8)), "detector"
PACKED = Core(sample_bits=8), "detector"
EVERY_SF = Core(max_sf=10), "detector"
NOMA = Core(Link(Waveform(index_bits=2, psk_bits=2), users=3)), "detector"
MODULATOR = Core(lanes=1), "modulator"
NOISE = Core(), "noise"
SEARCHER = Core(searcher=SearcherSpec(7, 1 / 4)), "searcher"
NAMES = ("im", "long", "packed", "every-sf", "noma", "modulator", "noise", "searcher")
pytestmark = pytest.mark.xdist_group("yosys")


def design(core, kind):
    return verilog(core, kind, registers=kind != "modulator"), module_name(kind)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.verify)


def assert_guards(cost, budget, report):
    assert cost <= budget, f"over the budget: {report}"
    assert budget <= 1.1 * cost, f"the budget is over 10% too high, so lower it: {report}"


@pytest.mark.parametrize(
    ("row", "budget"),
    [
        (IM, Area(luts=1600, ffs=2750, dsps=0, brams=0)),
        slow(LONG, Area(luts=1910, ffs=3530, dsps=0, brams=9)),
        slow(PACKED, Area(luts=1950, ffs=2520, dsps=2, brams=0)),
        slow(EVERY_SF, Area(luts=2370, ffs=3780, dsps=0, brams=10)),
        slow(NOMA, Area(luts=3410, ffs=6620, dsps=0, brams=0)),
        slow(MODULATOR, Area(luts=56, ffs=66, dsps=0, brams=0)),
        slow(NOISE, Area(luts=1760, ffs=1990, dsps=0, brams=0)),
        slow(SEARCHER, Area(luts=2250, ffs=3540, dsps=14, brams=29)),
    ],
    ids=NAMES,
)
def test_area_is_within_budget(row, budget):
    area = xc7_area(*design(*row))
    for cost, limit in zip(astuple(area), astuple(budget), strict=True):
        assert_guards(cost, limit, area)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("row", "mhz"),
    [
        (IM, 210),
        (LONG, 185),
        (PACKED, 169),
        (EVERY_SF, 171),
        (NOMA, 181),
        (MODULATOR, 335),
        (NOISE, 228),
        (SEARCHER, 154),
    ],
    ids=NAMES,
)
def test_ecp5_clock_is_within_budget(row, mhz):
    path = ecp5_timing(*design(*row))
    assert_guards(path.ns, 1000 / mhz, path)


@pytest.mark.verify
def test_xc7_logic_delay_is_within_budget():
    path = xc7_logic_delay(*design(*IM))
    assert_guards(path.ns, 3.45, path)
