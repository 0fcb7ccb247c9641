import numpy as np
import pytest
from amaranth import Signal, signed

from cpmss_rtl.cores.lib.arithmetic import square
from cpmss_rtl.cores.lib.block import Block
from cpmss_rtl.cores.lib.serial import SerialProducts


@pytest.mark.parametrize("period", [16, 23])
@pytest.mark.parametrize(
    "rows", [[[(0, 1, 1)], [(1, 0, 1)]], [[(0, 0, 1), (1, 1, 1)], [(1, 0, 1), (0, 1, -1)]]]
)
def test_sums_of_products_are_exact_and_stay(run, rng, rows, period):
    block, (a, b) = SerialProducts(rows), rng.integers(-32768, 32768, (2, 12, 2))
    a[0] = b[0] = a[1] = -32768
    a_late, b_late = rng.integers(-9, 9, (2, 12 * period, 2))  # only those at `start` count
    a_late[::period], b_late[::period] = a, b
    drive = {"start": [*(np.arange(12 * period) % period == 0), 0], "a": a_late, "b": b_late}
    (sums,) = run(block, 12 * period + block.latency, drive, "sums")
    expected = np.transpose([sum(sign * a[:, i] * b[:, j] for i, j, sign in row) for row in rows])
    assert np.array_equal(sums[block.latency :], expected.repeat(period, axis=0))


def test_adders_square_every_value(run):
    block, x = Block(), np.arange(-64, 64)
    block.x = Signal(signed(7))
    block.squared, latency = square(block.m, block.x, "squared")
    (squared,) = run(block, x.size + latency, {"x": x}, "squared")
    assert np.array_equal(squared[latency:], x**2)
