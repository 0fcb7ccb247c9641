import numpy as np
import pytest

from cpmss import Core, Waveform
from cpmss.fixed.formats import tables
from cpmss_rtl.cores.detector.chip_filter import ChipFilter


@pytest.mark.parametrize("lanes", [1, 4, 8])
def test_each_value_joins_a_chip_to_the_one_before(run, noise, beats, lanes):
    core, r = Core(Waveform(3, 1), lanes=lanes), noise(12, 3, 7, 4)
    block, (drive, ends) = ChipFilter(core), beats(r.reshape(3, -1), core)
    valid, y, last = run(block, ends[-1] + 20, drive, "source.valid source.y source.last")
    chip = tables(core.waveform, core.format).templates[0, :4]
    c, s = r @ chip.real, r @ -chip.imag
    c[:, 0] *= -1j
    valid = valid[:, None] >> np.arange(core.beat_chips) & 1
    assert np.array_equal(y[valid == 1][:21], (np.roll(c, -1, axis=1) + s).ravel())
    assert np.array_equal(np.flatnonzero(last), ends + block.latency)
