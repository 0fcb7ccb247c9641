import numpy as np

from cpmss import Core, Link, Waveform, modulate
from cpmss_rtl.cores.detector.core import Detector


def test_clean_symbols_come_back_under_back_pressure(run, rng):
    waveform, sent, ready = Waveform(4, 2), rng.integers(4, size=8), rng.random(600) < 0.05
    samples = np.round(1000 * modulate(Link(waveform), sent[None])).reshape(-1, 4)
    words = [{"data": x, "keep": 0xFFFF, "last": at == 119} for at, x in enumerate(samples)]
    watch = "source.valid source.p.data.index source.p.last"
    valid, index, last = run(
        Detector(Core(waveform)), 600, {"source.ready": ready}, watch, offer={"sink": words}
    )
    assert np.array_equal(index[valid & ready == 1], sent)
    assert last[valid & ready == 1].tolist() == [0] * 7 + [1]
