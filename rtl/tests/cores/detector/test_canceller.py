import numpy as np
import pytest

from cpmss import Core, Waveform
from cpmss.fixed.formats import tables
from cpmss.waveform.symbols import psk_points
from cpmss_rtl.cores.detector.canceller import Canceller


def floor(z):
    return np.floor(z.real) + 1j * np.floor(z.imag)


@pytest.mark.parametrize(
    "waveform",
    [
        Waveform(4, 2),
        Waveform(4, 2, 2),
        Waveform(5, 2, 2),
        Waveform(4, 2, 3, mod_index="1/3", memory=2),
    ],
    ids=["im", "by sign", "bit by bit", "by table"],
)
def test_it_subtracts_the_winner_from_data_and_not_from_pilots(run, noise, correlations, waveform):
    core, d, gain, pilot = Core(waveform), noise(16, 12, 4), noise(16, 12), np.arange(12) % 5 == 1
    d[0], gain[0] = [-32768, 32767, 0, 0], 32767  # Without PSK this saturates.
    block, period = Canceller(core), core.symbol_beats
    drive = correlations(d, period) | {"amplitude": 3 * 2**13, "rule.psk_bits": waveform.psk_bits}
    drive |= {"context.gain": gain.repeat(period), "context.pilot": pilot.repeat(period)}
    start, out, passed = run(
        block, 12 * period + block.latency, drive, "source.start source.d out_context.gain"
    )
    at = period * np.arange(12) + block.latency
    assert np.array_equal(np.flatnonzero(start), at) and np.array_equal(passed[at], gain)

    index, points = abs(d).argmax(1), psk_points(waveform.psk_bits)
    nearest = points[abs((d[np.arange(12), index] / gain)[:, None] - points).argmin(1)]
    sent = floor(floor(gain * 0.75 * ~pilot) * np.round(nearest * 2**14) / 2**14)
    rest = d - floor(sent[:, None] * tables(waveform, core.format).gram[index] / 2**10)
    expected = rest.real.clip(-32768, 32767) + 1j * rest.imag.clip(-32768, 32767)
    assert np.array_equal(out[at[:, None] + 2 * np.arange(4)], expected)
