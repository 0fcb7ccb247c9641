"""The budgets of `docs/cores.md`. Synthesis is deterministic, so these are no timed tests."""

import pytest

from cpmss import Core, Link, Waveform
from cpmss_rtl import verilog
from cpmss_rtl.tools.export import module_name
from cpmss_rtl.tools.synthesis import ecp5_timing, xc7_area, xc7_logic_delay

IM = Core(), "detector"
LONG = Core(Waveform(sf=10, index_bits=8)), "detector"
NOMA = Core(Link(Waveform(index_bits=2, psk_bits=2), users=3)), "detector"
MODULATOR = Core(lanes=1), "modulator"
pytestmark = pytest.mark.xdist_group("yosys")


def design(core, kind):
    return verilog(core, kind, registers=kind == "detector"), module_name(kind)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.verify)


@pytest.mark.parametrize(
    ("row", "luts", "dsps", "brams"),
    [(IM, 2500, 4, 0), slow(LONG, 4500, 4, 8), slow(NOMA, 5000, 24, 0), slow(MODULATOR, 150, 0, 0)],
)
def test_area_is_within_budget(row, luts, dsps, brams):
    area = xc7_area(*design(*row))
    assert 0 < area.luts <= luts and area.dsps <= dsps and area.brams <= brams, area


@pytest.mark.verify
@pytest.mark.parametrize(("row", "mhz"), [(IM, 150), (NOMA, 125), (MODULATOR, 200)])
def test_ecp5_clock_is_within_budget(row, mhz):
    path = ecp5_timing(*design(*row))
    assert 1000 / path.ns >= mhz, path


@pytest.mark.verify
def test_xc7_logic_delay_is_within_budget():
    path = xc7_logic_delay(*design(*IM))
    assert 1 < path.ns <= 4.5, path
