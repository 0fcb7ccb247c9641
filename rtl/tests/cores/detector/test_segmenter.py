import numpy as np
import pytest

from cpmss import Core, Waveform
from cpmss_rtl.cores.detector.segmenter import Segmenter


@pytest.mark.parametrize("length", [1, 13, 14, 15, 17, 28, 42])
@pytest.mark.parametrize("lanes", [1, 2, 4])
def test_zeros_complete_each_transfer_to_whole_symbols(run, rng, noise, lanes, length):
    core, x = Core(Waveform(3, 1, oversampling=2), lanes=lanes), noise(16, 44)
    words = [
        {
            "data": x[at : at + lanes],
            "keep": 16 ** min(lanes, length - at) - 1,
            "last": at + lanes >= length,
        }
        for at in range(0, length, lanes)
    ]
    permit = rng.random(160) < 0.4
    watch = "source.valid source.samples begin end end_transfer short"
    valid, samples, begin, end, closes, short = run(
        Segmenter(core), 160, {"permit": permit}, watch, offer={"sink": 2 * words}
    )
    symbols = -(-length // 14)
    padded = np.pad(x[:length], (0, 14 * symbols - length + -14 * symbols % lanes))
    assert np.array_equal(samples[valid == 1].ravel(), np.tile(padded, 2))
    assert begin.sum() == 2 * symbols and permit[begin == 1].all()
    last = np.tile(np.arange(symbols) == symbols - 1, 2)
    assert np.array_equal(closes[end == 1], last)
    assert np.array_equal(short[end == 1], last & (length % 14 != 0))
