import numpy as np
from scipy.linalg import hadamard

from cpmss import Core, Waveform
from cpmss.waveform.codebook import codeword_chips
from cpmss_rtl.cores.detector.bins import Bins


def test_the_transform_of_the_bins_is_the_sum_for_each_codeword(run, noise):
    waveform, y, clock = Waveform(4, 2), noise(12, 3, 15), np.arange(46)
    block = Bins(Core(waveform))
    drive = {"sink.valid": clock < 45, "sink.y": y.ravel(), "sink.last": clock % 15 == 14}
    start, x = run(block, 70, drive, "start x")
    starts = np.flatnonzero(start)
    assert np.array_equal(starts, np.array([14, 29, 44]) + block.latency)
    bins = x[starts[:, None] + np.arange(8)].reshape(3, 4, 2) @ [1, 1j]
    rotated = y * np.resize([-1j, -1, 1j, 1], y.shape)
    assert np.array_equal(bins @ hadamard(4), rotated @ codeword_chips(waveform).cumprod(1).T)
