import numpy as np
import pytest

from cpmss_rtl.cores.detector.hadamard import Butterfly


@pytest.mark.parametrize("span", [2, 4, 16])
def test_a_butterfly_gives_sums_then_differences(run, rng, span):
    block, x = Butterfly(span, 4, 5), rng.integers(-8, 8, (3, 2, span))
    drive = {"start": [0, 0, 0, 1, 0], "x": [0, 0, 0, *x.ravel()]}
    start, out = run(block, 3 + block.latency + x.size, drive, "out_start out")
    assert np.flatnonzero(start).tolist() == [3 + block.latency]
    assert np.array_equal(out[-x.size :], ([[1, 1], [1, -1]] @ x).ravel())
