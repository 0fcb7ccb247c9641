import numpy as np
import pytest

from cpmss_rtl.cores.detector.search import Search


@pytest.mark.parametrize("bits", [2, 16], ids=["ties", "full scale"])
def test_it_finds_the_two_largest_powers_and_keeps_them(run, noise, correlations, bits):
    block, d = Search(4, 15), noise(bits, 10, 4)
    d[0, 2] = -(2 ** (bits - 1)) * (1 + 1j)
    watch = "done winner.index winner.d winner.power winner.runner_up"
    done, *winner = run(block, 170, correlations(d, 15), watch)
    at = 15 * np.arange(10) + block.latency
    assert np.array_equal(np.flatnonzero(done), at)
    power = d.real**2 + d.imag**2
    index = power.argmax(1)
    expected = index, d[np.arange(10), index], power.max(1), np.sort(power)[:, -2]
    for age in (0, block.lifetime - 1):
        assert np.array_equal([field[at + age] for field in winner], expected)
