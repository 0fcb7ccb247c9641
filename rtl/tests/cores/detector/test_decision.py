import numpy as np
import pytest

from cpmss import Core, Waveform
from cpmss.waveform.symbols import psk_points
from cpmss_rtl.cores.detector.decision import Decision, Slicer


@pytest.mark.parametrize("bits", range(5))
def test_the_slicer_finds_the_nearest_point(run, rng, noise, bits):
    block, gain, sent = Slicer(4), noise(15, 80), rng.integers(2**bits, size=80)
    # Up to 95% of the way to a border: the borders themselves are rounded to 8 bits.
    error = np.exp(1j * np.pi / 2**bits * rng.uniform(-0.95, 0.95, 80))
    drive = {"d": np.round(gain * psk_points(bits)[sent] * error), "gain": gain, "psk_bits": bits}
    (label,) = run(block, 80 + block.latency, drive, "label")
    assert np.array_equal(label[block.latency :], sent)


def test_each_winner_is_sliced_with_its_own_gain(run, noise, correlations):
    block, d, gain = Decision(Core(Waveform(3, 1, 2))), noise(16, 12, 2), noise(16, 12)
    drive = correlations(d, 7) | {"context.gain": gain.repeat(7), "rule.psk_bits": 2}
    done, index, label = run(block, 84 + block.latency, drive, "done winner.index label")
    assert np.array_equal(np.flatnonzero(done), 7 * np.arange(12) + block.latency)
    best = abs(d).argmax(1)
    point = d[np.arange(12), best] / gain
    assert np.array_equal(index[done == 1], best)
    assert np.array_equal(label[done == 1], abs(point[:, None] - psk_points(2)).argmin(1))
