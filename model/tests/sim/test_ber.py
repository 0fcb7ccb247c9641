"""The error rates that the simulator finds, and their intervals."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import cpmss
from cpmss import Channel, InputError, Link, Waveform, sim
from cpmss.intervals import ber_interval
from cpmss.sim import Scenario
from cpmss.sim.trials import trial, white_noise

FADING = Channel("rayleigh")
CIM = Waveform(index_bits=2, psk_bits=2)


def measure(scenario, ebn0_db, symbols, **settings):
    settings = {"min_errors": 10**9, "max_symbols": symbols, "workers": 1} | settings
    return sim.ber(scenario, ebn0_db, **settings)[0]


def four_sigma(*rates):
    return np.hypot.reduce([rate.ci_high - rate.ci_low for rate in rates])


def test_the_noise_is_white_and_gaussian_far_into_its_tail():
    noise = white_noise(np.random.default_rng(1), (2**21,), 2.0).astype(complex)
    for part in (noise.real, noise.imag):
        assert stats.kstest(part[:100_000], "norm").pvalue > 1e-4
    for moment in (noise, noise**2, noise[1:] * noise[:-1].conj()):
        assert abs(moment.mean()) < 4 * moment.std() / moment.size**0.5
    beyond = int((np.abs(noise) ** 2 > 2 * 10).sum())
    assert stats.binomtest(beyond, noise.size, np.exp(-10)).pvalue > 1e-4


@pytest.mark.parametrize(("channel", "ebn0_db"), [(Channel(), 3), (FADING, 10)])
@pytest.mark.parametrize(
    ("index_bits", "psk_bits", "detection"),
    [(1, 0, "sequential"), (6, 0, "sequential"), (2, 2, "sequential"), (1, 4, "sequential"),
     (2, 2, "ml"), (4, 1, "ml"), (2, 3, "ml")],
)  # fmt: skip
def test_simulation_confirms_the_theory(index_bits, psk_bits, detection, channel, ebn0_db):
    scenario = Scenario(Waveform(9, index_bits, psk_bits), channel, detection=detection)
    point = measure(scenario, ebn0_db, 200_000 if index_bits < 6 else 50_000)
    assert abs(point.ber - point.theory) < four_sigma(point) < 0.15 * point.theory


def test_the_correlations_have_their_exact_covariance():
    # Two codewords that are far from orthogonal, against the closed form for that case.
    waveform, esn0 = Waveform(4, 1, mod_index="1/8"), 10
    z = cpmss.templates(waveform)
    rho = abs(z[0] @ z[1].conj()) / z.shape[1]
    a2, b2 = (esn0 / 2 * (1 + sign * (1 - rho**2) ** 0.5) for sign in (-1, 1))
    exact = (stats.ncx2.sf(b2, 2, a2) + stats.ncx2.cdf(a2, 2, b2)) / 2
    point = measure(Scenario(waveform), 10, 200_000)
    assert rho > 0.7
    assert point.theory is None
    assert abs(point.ber - exact) < four_sigma(point)


SMALL, SMALL_CIM = Waveform(4, 2), Waveform(4, 1, 2)
PILOTS = Waveform(4, 1, 2, pilot_interval=3)


@pytest.mark.parametrize(
    ("scenario", "ebn0_db"),
    [
        (Scenario(Waveform(3, 1, 2, mod_index="1/3")), 4),
        (Scenario(Waveform(4, 2, 2, mod_index="1/6", phase="restart", memory=2)), 8),
        (Scenario(Waveform(4, 2, 1, pulse="gauss", memory=4)), 4),
        (Scenario(Waveform(3, 1, oversampling=1, mod_index=1)), 5),
        (Scenario(SMALL, Channel(ibo_db=-3)), 5),
        (Scenario(Link(SMALL, 3), FADING, roles="sorted"), 18),
        (Scenario(Link(SMALL_CIM, 2), Channel(ibo_db=0)), 14),
        (Scenario(Link(SMALL_CIM, 2, 0.8), Channel("rayleigh", -2), codebooks="separate"), 12),
        (Scenario(Link(Waveform(4, 2, 4), 3, 0.1), Channel(ibo_db=6), detection="ml"), 30),
        (Scenario(Link(PILOTS, 2), Channel("rayleigh", 1)), 15),
        (Scenario(Link(Waveform(4, 1), 2), scheme="dsss"), 12),
        (Scenario(Link(SMALL_CIM, 2), Channel("rayleigh", 2), scheme="cim-srrc"), 15),
        (Scenario(SMALL_CIM, Channel(carrier_offset=0.1, phase_noise=9, timing_offset=0.3)), 6),
    ],
)
def test_drawing_correlations_matches_drawing_samples(scenario, ebn0_db):
    direct = measure(scenario, ebn0_db, 60_000)
    sampled = measure(scenario, ebn0_db, 30_000, method="samples", seed=1)
    assert (direct.method, sampled.method) == ("correlations", "samples")
    for ours, reference in zip(direct.users, sampled.users, strict=True):
        assert abs(ours.ber - reference.ber) < four_sigma(ours, reference)
    assert four_sigma(direct, sampled) < 0.3 * direct.ber


@pytest.mark.parametrize("waveform", [SMALL_CIM, PILOTS])
def test_each_users_ber_is_that_of_the_models_own_chain(waveform):
    link, channel = Link(waveform, 3), Channel("rayleigh", 3, "paper", carrier_offset=0.01)
    rng, count = np.random.default_rng(2), 21_000
    sent = rng.integers(8, size=(3, count))
    point = measure(Scenario(link, channel), 20, count)
    for user, rate in enumerate(point.users, 1):
        received, gains = channel.apply(waveform, cpmss.modulate(link, sent), 20, rng, user)
        found = cpmss.detect(link, received, None if waveform.pilot_interval else gains, user)
        ber = np.unpackbits((found.symbols ^ sent[user - 1]).astype(np.uint8)).sum() / (3 * count)
        assert abs(rate.ber - ber) < four_sigma(rate, rate)
    assert point.ber == pytest.approx(np.mean([rate.ber for rate in point.users]))


def test_sorting_gives_user_1_the_weaker_of_the_two_channels():
    # User 2 is too faint to matter. The lesser of exponentials of means 1 and 2 has mean 2/3.
    waveform = Waveform(8, 2)
    point = measure(Scenario(Link(waveform, 2, 0.001), FADING, roles="sorted"), 8, 200_000)
    expected = cpmss.theory.ber(waveform, FADING, 8 + 10 * np.log10(2 / 3 / 1.001))
    assert abs(point.users[0].ber - expected) < four_sigma(point.users[0])


def test_dsss_sep_despreads_chips_that_fail_in_pairs():
    # An independent model of the receiver: MSK is BPSK with differential decoding.
    rng, count, ebn0_db = np.random.default_rng(3), 100_000, 6
    flipped = rng.random((count, 16)) < stats.norm.sf((2 * 10 ** (ebn0_db / 10) / 15) ** 0.5)
    expected = np.mean((flipped[:, 1:] ^ flipped[:, :-1]).sum(axis=1) > 7)
    point = measure(Scenario(Waveform(4, 1), scheme="dsss-sep"), ebn0_db, 40_000)
    assert point.method == "samples"
    assert abs(point.ber - expected) < four_sigma(point, point)


def test_points_say_why_they_stopped_and_no_errors_is_a_bound():
    easy, hard = sim.ber(Scenario(), [0, 15], min_errors=50, max_symbols=100_001, workers=1)
    assert (easy.stopped, hard.stopped) == ("errors", "budget")
    assert easy.bit_errors >= 50
    assert easy.symbols < hard.symbols == 100_001
    assert (hard.bits, hard.bit_errors, hard.ci_low) == (400_004, 0, 0)
    assert hard.ci_high == pytest.approx(1 - 0.025 ** (1 / 100_001))
    assert easy.snr_db == pytest.approx(10 * np.log10(4 / 252))


def test_every_user_must_reach_the_error_count():
    point = measure(Scenario(Link(Waveform(), 2, 0.05)), 7, 10**7, min_errors=300)
    assert point.stopped == "errors"
    assert 300 <= point.users[0].bit_errors < point.users[1].bit_errors / 20


@pytest.mark.parametrize("errors", [0, 1, 17, 999, 1000])
def test_independent_bits_get_the_exact_binomial_interval(errors):
    expected = stats.binomtest(errors, 1000).proportion_ci()
    assert ber_interval(errors, errors, 1000, 1000, 1) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("mean_bursts", [2, 10, 300])
def test_the_interval_covers_when_bits_fail_together(mean_bursts):
    rng, symbols, trials = np.random.default_rng(4), 10**5, 2000
    true_ber = mean_bursts / symbols / 2
    covered = naive = 0
    for bursts in rng.binomial(symbols, mean_bursts / symbols, trials):
        sizes = rng.binomial(10, 0.5, bursts)
        errors = int(sizes.sum())
        low, high = ber_interval(errors, int(sizes @ sizes), 10 * symbols, symbols, 10)
        covered += low <= true_ber <= high
        naive += abs(errors - 5 * mean_bursts) <= 1.96 * (5 * mean_bursts) ** 0.5
    assert covered / trials > 0.95 - 3 * (0.05 * 0.95 / trials) ** 0.5
    assert naive / trials < 0.75
    assert mean_bursts < 300 or covered / trials < 0.98


def test_the_interval_covers_when_a_fade_spoils_a_block():
    scenario = Scenario(Waveform(pilot_interval=31), FADING)
    points = [measure(scenario, 10, 6200, seed=seed) for seed in range(60)]
    covered = sum(point.ci_low <= point.theory <= point.ci_high for point in points)
    assert covered >= stats.binom.ppf(1e-3, 60, 0.95)


@pytest.mark.parametrize("scheme", ["im", "im-sep"])
def test_memory_does_not_grow_with_the_symbols(scheme):
    scenario = Scenario(scheme=scheme)
    batch = trial(scenario, measure(scenario, 5, 1).method).batch
    peaks = []
    for symbols in (2 * batch, 20 * batch):
        tracemalloc.start()
        measure(scenario, 5, symbols)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0] < 100e6


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"ebn0_db": []}, "at least one"),
        ({"ebn0_db": [1, np.nan]}, "ebn0"),
        ({"min_errors": 0}, "min_errors"),
        ({"max_symbols": 10**13}, "max_symbols"),
        ({"workers": 0}, "workers"),
        ({"seed": -1}, "seed"),
        ({"method": "guess"}, "method"),
    ],
)
def test_bad_arguments_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        sim.ber(Scenario(), **{"ebn0_db": 5} | settings)
