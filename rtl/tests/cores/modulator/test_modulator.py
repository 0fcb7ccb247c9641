import numpy as np
import pytest

from cpmss import Core, Waveform, modulate
from cpmss_rtl.cores.modulator.core import Modulator


@pytest.mark.parametrize(
    "waveform",
    [Waveform(4, 2), Waveform(3, 1, 3, mod_index="1/3", memory=2, pilot_interval=2)],
    ids=["msk", "general"],
)
def test_it_sends_the_rounded_waveform_under_back_pressure(run, rng, waveform):
    bits, ready = waveform.psk_bits, rng.random(300) < 0.7
    sent = rng.integers(2**waveform.symbol_bits, size=5)
    words = [
        {"data": {"index": symbol >> bits, "psk": symbol % 2**bits}, "last": at == 4}
        for at, symbol in enumerate(sent)
    ]
    drive = {"settings.psk_bits": bits, "settings.pilot_interval": waveform.pilot_interval}
    valid, samples, last = run(
        Modulator(Core(waveform, lanes=2)),
        300,
        drive | {"source.ready": ready},
        "source.valid source.p.data source.p.last",
        offer={"sink": words},
    )
    left = valid & ready == 1
    error = samples[left].ravel() - 32767 * modulate(waveform, sent)
    assert abs(error.view(float)).max() <= 0.5 + 1e-6
    assert np.flatnonzero(last[left]).tolist() == [left.sum() - 1]
