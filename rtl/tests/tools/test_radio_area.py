"""The transmitter and the front end in synthesis: their stated hard blocks, area and clock."""

import pytest

from cpmss import Core
from cpmss.device.cores import descriptor, front_end
from cpmss.fixed.transmitter import TransmitterSpec
from cpmss_rtl.regression.front_end_top import NAME, front_end_verilog
from cpmss_rtl.tools.export import module_name, verilog
from cpmss_rtl.tools.synthesis import ecp5_timing, xc7_area

pytestmark = [pytest.mark.verify, pytest.mark.xdist_group("yosys")]


def transmitter(spec):
    return verilog(Core(transmitter=spec), "transmitter"), module_name("transmitter")


# From SF 10 a symbol is too wide for one block RAM, and the codes' table takes another.
@pytest.mark.parametrize(("sf", "noma"), [(7, False), (10, False), (12, False), (7, True)])
def test_the_transmitter_has_the_hard_blocks_that_it_states(sf, noma):
    spec = TransmitterSpec(sf, noma)
    area = xc7_area(*transmitter(spec))
    counted = descriptor(Core(transmitter=spec), "transmitter").resources
    assert (area.dsps, area.brams) == (counted.dsps, counted.brams)


def test_the_front_end_has_the_hard_blocks_that_it_states():
    area = xc7_area(front_end_verilog(), NAME)
    assert (area.dsps, area.brams) == (front_end.RESOURCES.dsps, front_end.RESOURCES.brams)


def test_the_transmitter_is_within_900_luts_and_reaches_140_mhz():
    design = transmitter(TransmitterSpec(7))
    assert xc7_area(*design).luts <= 900
    assert 1000 / ecp5_timing(*design).ns >= 140
