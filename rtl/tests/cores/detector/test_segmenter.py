import numpy as np
import pytest

from cpmss_rtl.cores.detector.segmenter import Segmenter


@pytest.mark.parametrize("length", [1, 5, 6, 8, 12])
def test_zeros_complete_each_transfer_to_whole_symbols(run, rng, noise, length):
    x, size = noise(16, 12), -(-length // 2)
    words = [
        {"data": x[at : at + 2], "keep": 0xFF if at + 1 < length else 0xF, "last": at + 2 >= length}
        for at in range(0, length, 2)
    ]
    permit = rng.random(60) < 0.4
    watch = "source.valid source.samples begin end end_transfer short"
    valid, samples, begin, end, closes, short = run(
        Segmenter(2, 3), 60, {"permit": permit}, watch, offer={"sink": 2 * words}
    )
    symbols = -(-size // 3)
    assert np.array_equal(
        samples[valid == 1].ravel(), np.tile(np.pad(x[:length], (0, -length % 6)), 2)
    )
    assert begin.sum() == 2 * symbols and permit[begin == 1].all()
    last = np.tile(np.arange(symbols) == symbols - 1, 2)
    assert np.array_equal(closes[end == 1], last)
    assert np.array_equal(short[end == 1], last & (length % 6 != 0))
