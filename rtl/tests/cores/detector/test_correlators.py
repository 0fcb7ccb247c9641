import numpy as np
import pytest

from cpmss import Core, Waveform
from cpmss.fixed.formats import tables
from cpmss_rtl.cores.detector.bank import BankCorrelator
from cpmss_rtl.cores.detector.hadamard import HadamardCorrelator
from cpmss_rtl.cores.detector.interfaces import pace


@pytest.mark.parametrize(
    ("correlator", "waveform", "lanes"),
    [
        (HadamardCorrelator, Waveform(4, 2), 4),
        (HadamardCorrelator, Waveform(3, 1, phase="restart"), 1),
        (HadamardCorrelator, Waveform(4, 2), 8),
        (HadamardCorrelator, Waveform(5, 2, oversampling=2), 8),
        (BankCorrelator, Waveform(4, 2), 4),
        (BankCorrelator, Waveform(3, 1, mod_index="1/3", memory=2), 2),
    ],
)
def test_it_is_the_matrix_product(run, noise, beats, correlator, waveform, lanes):
    core, r = Core(waveform, lanes=lanes), noise(12, 5, waveform.symbol_samples)
    block, (drive, ends) = correlator(core), beats(r, core)
    start, d = run(block, ends[-1] + block.latency + 8, drive, "source.start source.d")
    assert np.array_equal(np.flatnonzero(start), ends + block.latency)
    t = tables(waveform, core.format)
    exact = r @ np.conj([*t.templates]).T * np.resize(t.derotations, (5, 1)) / 2 ** (14 + t.shift)
    got = d[(ends + block.latency)[:, None] + pace(core) * np.arange(waveform.codewords)]
    assert np.array_equal(got, np.floor(exact.real) + 1j * np.floor(exact.imag))
