"""Each flaw of the stream channel, and the resampler under it, against its closed form."""

import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import kstest

from cpmss import InputError, StreamChannel
from cpmss.waveform.resampling import Resampler, resample

ONES = np.ones(100_000, complex)


def tone(frequency, times):
    return np.exp(2j * np.pi * frequency * times)


@pytest.mark.parametrize("step", [0.37, 1.00004, 2.048, 41.3])
def test_resampling_keeps_the_band_and_stops_its_aliases(step):
    edge, times = 0.3 / max(step, 1), np.arange(30_000)
    count = int(times.size / step)
    inner = slice(50, count - 50)
    exact = tone(edge, 0.4 + step * np.arange(count))
    assert np.abs(resample(tone(edge, times), step, edge, count, 0.4) - exact)[inner].max() < 4e-3
    if step > 2:
        assert np.abs(resample(tone(1 / step - edge, times), step, edge, count)[inner]).max() < 2e-3


def test_resampling_is_the_same_however_the_input_is_cut():
    x, resampler = tone(0.01, np.arange(9000)), Resampler(1.7, 0.2)
    pieces = [resampler.push(piece) for piece in np.split(x, [0, 1, 5, 4000])]
    assert np.array_equal(
        np.concatenate([*pieces, resampler.finish()]), resample(x, 1.7, 0.2, 5295)
    )


def test_delay_clock_and_carrier():
    channel = StreamChannel(delay=0.10025, clock_ppm=100, carrier_offset=30, drift=-2)
    y = channel.apply(tone(50, np.arange(20_000) / 1e3), 1e3, tail=0.5)
    t = np.arange(200, 19_000) / 1e3 - 0.10025
    ratio = y[200:19_000] / tone(50 * 1.0001 + 30 - t, t)
    assert np.abs(ratio - ratio[0]).max() < 5e-3 and abs(ratio[0]) == pytest.approx(1, abs=3e-3)
    assert not y[:100].any() and y.size == 100 + 19_999 + 500


def test_noise_is_set_in_the_given_bandwidth():
    y = StreamChannel().apply(0 * ONES, 8e3, 10, bandwidth=1e3)
    assert np.var(y) == pytest.approx(0.8, rel=4 / ONES.size**0.5)


def test_phase_noise_is_a_walk_of_the_given_linewidth():
    y = StreamChannel(linewidth=2).apply(ONES, 1e4)
    steps = np.angle(y[1:] / y[:-1])
    assert np.var(steps) == pytest.approx(2 * np.pi * 2 / 1e4, rel=4 * (2 / steps.size) ** 0.5)


@pytest.mark.parametrize("k", [0, 3])
def test_fading_has_unit_power_and_clarkes_correlation(k):
    channel = StreamChannel(doppler=10, rice_factor=k)
    y = np.array([channel.apply(ONES[:200], 1e3, rng=seed) for seed in range(400)])
    # Each of the 400 rows holds at least two independent fades.
    for lag in (0, 20, 60):
        measured = np.mean(y[:, lag:] * y[:, : 200 - lag].conj())
        assert measured == pytest.approx(
            (k + j0(2 * np.pi * lag / 100)) / (k + 1), abs=3 / 800**0.5
        )


def test_a_second_path():
    y = np.abs(StreamChannel(echo_db=-6, echo_delay=7).apply([1, 0, 0], 1))
    assert y == pytest.approx([1, 0, 0, 0, 0, 0, 0, 10**-0.3, 0, 0], abs=1e-5)


def test_a_settling_carrier_dies_away_exponentially():
    y = StreamChannel(carrier_offset=20, settling=-300, settling_time=0.05).apply(ONES[:3000], 1e4)
    hz = np.angle(y[1:] / y[:-1]) * 1e4 / (2 * np.pi)
    assert hz == pytest.approx(20 - 300 * np.exp(-(np.arange(2999) + 0.5) / 500), abs=0.01)


def test_paths_have_their_delays_and_powers_and_fade_apart():
    channel = StreamChannel(paths=[(0, 3), (2, 0), (5, 0)], doppler=1e-3, rice_factor=1)
    y = np.array([channel.apply([1], 1, rng=seed) for seed in range(600)])
    powers = np.abs(y) ** 2
    # A Rayleigh path's power is exponential, so its mean over n has an error of 1/√n.
    error = 4 / 600**0.5
    assert powers.mean(axis=0) == pytest.approx([0.5, 0, 0.25, 0, 0, 0.25], rel=error, abs=1e-6)
    assert abs(np.corrcoef(powers[:, 2], powers[:, 5])[0, 1]) < error
    # With K = 1 the variance of the power is 3/4 of Rayleigh's.
    assert np.std(powers[:, 0]) / 0.5 < 0.95 < np.std(powers[:, [2, 5]]) / 0.25 + 0.05


def test_each_sender_of_a_crowd_has_its_own_time_carrier_and_level():
    channel, count = StreamChannel(delay=1, carrier_offset=10), 200
    y = channel.crowd([ONES[:32]] * count, np.arange(count), 64, spread_db=20)
    bursts = y[64:][: 64 * count - 32].take(64 * np.arange(count)[:, None] + np.arange(32))
    hz = np.angle(bursts[:, 1] / bursts[:, 0]) * 64 / (2 * np.pi)
    for values in ((hz + 10) / 20, np.log10(np.abs(bursts[:, 5]))):
        assert kstest(values, "uniform").pvalue > 1e-3
    assert np.count_nonzero(y) == 32 * count
    powers = np.abs(StreamChannel().crowd([[1]] * count, 1e3, 100)) ** 2
    assert powers.sum() == pytest.approx(count, rel=0.2)
    assert kstest(np.flatnonzero(powers > 0.3) / 1e5, "uniform").pvalue > 1e-3
    with pytest.raises(InputError, match="each of the 2"):
        channel.crowd([[1], [1]], [0], 1)


def test_tones_dc_and_the_image_of_an_imbalance():
    channel = StreamChannel(tones=[(100, 20)], iq_gain_db=1, iq_phase=5, dc=0.5)
    y = channel.apply(np.zeros(1000), 1000)
    lines, g = np.abs(np.fft.fft(y)) / 1000, 10 ** (1 / 20) * np.exp(1j * np.radians(5))
    assert lines[[100, -100]] == pytest.approx([5 * abs(1 + g), 5 * abs(1 - g)], rel=1e-3)
    assert lines[0] == pytest.approx(0.5 * np.std(y), rel=1e-3)


def test_the_converter_rounds_and_clips():
    x = np.linspace(-1, 1, 1001)
    y = StreamChannel(bits=3, headroom_db=0).capture(x, 1).real
    assert np.array_equal(np.unique(y), (np.arange(8) - 3.5) / 4)
    assert np.abs(y - (x / np.std(x)).clip(-1, 1)).max() <= 1 / 8 + 1e-6


@pytest.mark.parametrize(
    "bad",
    [
        {"delay": -1},
        {"bits": 0},
        {"drift": np.nan},
        {"tones": [1, 2]},
        {"tones": 5},
        {"paths": [(-1, 0)]},
        {"paths": [(0, 0)], "echo_db": 0},
        {"settling_time": 0},
    ],
)
def test_bad_parameters_are_refused(bad):
    with pytest.raises(InputError):
        StreamChannel(**bad)
