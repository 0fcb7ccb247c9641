import numpy as np
import pytest
from amaranth.lib.wiring import In

from cpmss_rtl.cores.lib.block import Block
from cpmss_rtl.cores.lib.pipeline import count, delay


@pytest.mark.parametrize("clocks", [1, 8, 9, 10, 17, 18])
def test_delay_by_chain_and_by_buffer(run, rng, clocks):
    block, x = Block(x=In(8)), rng.integers(256, size=60)
    block.late = delay(block.m, block.x, clocks, "late")
    (late,) = run(block, x.size + clocks, {"x": x}, "late")
    assert np.array_equal(late[clocks:], x)


@pytest.mark.parametrize("modulus", [2, 7, 8])
def test_count(run, rng, modulus):
    block, step = Block(step=In(1)), rng.integers(2, size=60)
    block.value, block.last = count(block.m, modulus, block.step, "value")
    value, last = run(block, step.size + 1, {"step": step}, "value last")
    assert np.array_equal(value[1:], step.cumsum() % modulus)
    assert np.array_equal(last, value == modulus - 1)
