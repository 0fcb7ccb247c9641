import numpy as np
import pytest

from cpmss_rtl.cores.lib.butterfly import Butterfly


@pytest.mark.parametrize("span", [1, 2, 4, 16])
def test_a_butterfly_gives_sums_then_differences(run, rng, span):
    block, x = Butterfly(span, 4, 5), rng.integers(-8, 8, (3, 2, span))
    drive = {"start": [0, 0, 0, 1, 0], "x": np.pad(x.ravel(), (3, 0))[:, None]}
    start, out = run(block, 3 + block.latency + x.size, drive, "out_start out")
    assert np.flatnonzero(start).tolist() == [3 + block.latency]
    assert np.array_equal(out[-x.size :, 0], ([[1, 1], [-1, 1]] @ x).ravel())


def test_a_bypassed_butterfly_passes_values_on_in_one_clock(run, rng):
    x = rng.integers(-8, 8, (20, 2))
    drive = {"start": [1, 0], "x": x, "bypass": 1}
    start, out = run(Butterfly(4, 4, 5, parts=2), 21, drive, "out_start out")
    assert np.flatnonzero(start).tolist() == [1] and np.array_equal(out[1:], x)
