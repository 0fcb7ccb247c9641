import numpy as np
import pytest
from amaranth.lib.wiring import In

from cpmss_rtl.cores.lib.block import Block
from cpmss_rtl.cores.lib.pilots import pilot_due


@pytest.mark.parametrize("interval", [0, 1, 3])
def test_a_pilot_opens_each_block_and_each_transfer(run, interval):
    block, clock = Block(interval=In(4), step=In(1), restart=In(1)), np.arange(60)
    block.due = pilot_due(block.m, block.interval, block.step, block.restart)
    drive = {"interval": interval, "step": clock % 3 == 2, "restart": clock == 20}
    (due,) = run(block, clock.size, drive, "due")
    positions = np.r_[:7, :13]
    assert np.array_equal(due[1::3], (positions % (interval + 1) == 0) & (interval > 0))
