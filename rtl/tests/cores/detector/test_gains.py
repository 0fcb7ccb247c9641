import numpy as np
import pytest

from cpmss_rtl.cores.detector.gains import GainFeed, GainSelector


@pytest.mark.parametrize("given", [1, 2, 3, 5])
def test_the_last_gain_holds_and_a_surplus_is_dropped(run, noise, given):
    gains, clock = noise(16, 3, given), np.arange(90)
    words = [{"data": g, "last": at == given - 1} for row in gains for at, g in enumerate(row)]
    take = np.isin(clock % 30, [12, 18, 24])
    drive = {"enable": 1, "take": take, "end_transfer": clock % 30 == 26}
    gain, available = run(GainFeed(), 90, drive, "gain available", offer={"sink": words})
    assert available[take].all() and not available[[0, 27, 57, 87]].any()
    assert np.array_equal(gain[take], gains[:, np.arange(3).clip(max=given - 1)].ravel())


@pytest.mark.parametrize("supplied", [False, True])
def test_a_symbol_gets_its_supplied_gain_or_the_latest_pilots(run, noise, correlations, supplied):
    d, gain, pilot = noise(16, 8, 2), noise(16, 8), np.arange(8) % 3 == 0
    # Each context waits ten clocks, so that two are in the block at once.
    drive = {port: np.pad(values, (10, 0)) for port, values in correlations(d, 7).items()}
    drive |= {"push": [*(np.arange(56) % 7 == 0), 0], "use_supplied": supplied}
    drive |= {"supplied.gain": gain.repeat(7), "supplied.pilot": pilot.repeat(7)}
    start, *seen = run(
        GainSelector(4), 67, drive, "source.start source.d context.pilot context.gain"
    )
    at = 11 + 7 * np.arange(8)
    assert np.array_equal(np.flatnonzero(start), at)
    expected = d[:, 0], pilot, gain if supplied else d[np.arange(8) // 3 * 3, 0]
    assert np.array_equal([values[at] for values in seen], expected)
