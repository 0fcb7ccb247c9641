import numpy as np
import pytest
from scipy.linalg import hadamard

from cpmss import Core, Waveform
from cpmss.waveform.codebook import codeword_chips
from cpmss_rtl.cores.detector.bins import Accumulator, Bins


@pytest.mark.parametrize("address_bits", [2, 6], ids=["LUT RAM", "block RAM"])
def test_an_accumulator_misses_no_sum_that_is_still_on_its_way(run, rng, noise, address_bits):
    block, y, clock = Accumulator(address_bits, 8, 16), noise(8, 200), np.arange(220)
    address, quarters, valid = rng.integers(4, size=(3, 200))
    valid = np.pad(valid > 0, (0, 1))
    fresh = rng.random(200) < 0.02
    drive = {"valid": valid, "address": address, "y": y, "quarters": quarters, "fresh": fresh}
    (sums,) = run(block, 220, drive | {"read_address": clock % 4}, "sum")
    expected = np.zeros(4, complex)
    for n in np.flatnonzero(valid):
        expected[address[n]] = expected[address[n]] * ~fresh[n] + y[n] * (-1j) ** quarters[n]
    assert np.array_equal(sums[212 + block.read_latency :][:4], np.round(expected))


@pytest.mark.parametrize("chips", [1, 2])
def test_the_transform_of_the_bins_is_the_sum_for_each_codeword(run, noise, chips):
    waveform, y = Waveform(5, 2), noise(12, 4, 31)
    block = Bins(Core(waveform, lanes=4 * chips))
    # Values stand from place 1 on, two clocks behind their `chip`.
    places = np.arange(-2 * chips, 170).reshape(-1, chips)
    valid, lanes = (places > 0) & (places <= y.size), 1 << np.arange(chips)
    drive = {"sink.valid": valid @ lanes, "sink.last": (valid & (places % 31 == 0)) @ lanes}
    drive |= {"sink.y": y.ravel()[(places - 1) % y.size], "sink.chip": places[2:, 0] % 31}
    start, x = run(block, 160, drive, "start x")
    starts = np.flatnonzero(start)
    assert np.array_equal(starts, 2 + 31 * np.arange(1, 5) // chips + block.latency)
    bins = x[starts[:, None] + np.arange(8)].reshape(4, 4, 2)[:, ::-1] @ [1, 1j]
    rotated = y * np.resize([-1j, -1, 1j, 1], y.shape)
    assert np.array_equal(bins @ hadamard(4), rotated @ codeword_chips(waveform).cumprod(1).T)
