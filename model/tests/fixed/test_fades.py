"""A copy's generator against its recurrence, and its fades against the Rayleigh distribution."""

import numpy as np
import pytest
from scipy import stats

from cpmss import Channel, Waveform, theory
from cpmss.fixed import fades


def test_the_generators_polynomial_is_primitive():
    degree = fades.LONG_LAG
    polynomial = 1 << degree | 1 << degree - fades.SHORT_LAG | 1

    def power_of_x(exponent):
        value = 1
        for bit in f"{exponent:b}":
            value = int("0".join(f"{value:b}"), 2) << int(bit)  # squaring spreads the bits
            while value.bit_length() > degree:
                value ^= polynomial << value.bit_length() - degree - 1
        return value

    period, primes = 2**degree - 1, (2351, 4513, 13_264_529)
    assert np.prod(primes, dtype=np.int64) == period and power_of_x(period) == 1
    assert all(power_of_x(period // prime) != 1 for prime in primes)


def test_words_made_in_bulk_follow_the_recurrence():
    (seed,) = fades.draw_seeds(1, 8, np.random.default_rng(0))
    words = seed.tolist()
    for _ in range(5000):
        words.append(words[-fades.SHORT_LAG] ^ words[-fades.LONG_LAG])
    assert fades.extend(seed, 5000).tolist() == words and max(words) > 2**15


@pytest.mark.parametrize("zeros", range(fades.OCTAVES + 16))
def test_the_octave_is_the_run_of_zeros(zeros):
    words = np.full(fades.LONG_LAG, 0xFF05, np.uint16)
    whole, bits = divmod(zeros, fades.RUN_BITS)
    words[-1 - whole : -1], words[-2 - whole] = 0xFF00, 0xFF << bits
    (entry,) = fades.entries(words, np.array([fades.LONG_LAG - 1]))
    assert divmod(entry, 16) == (min(zeros, fades.OCTAVES - fades.RUN_BITS + bits), 5)


@pytest.mark.parametrize("beats", [7, 63])
def test_drawn_fades_are_rayleigh_and_independent(beats):
    count, rng = 20_000, np.random.default_rng(beats)
    places = fades.LONG_LAG + beats * np.arange(count)
    seeds = fades.draw_seeds(10, 4, rng)
    drawn = np.array([fades.entries(fades.extend(seed, beats * count), places) for seed in seeds])
    uniform = -np.expm1(-(fades.rayleigh()[drawn] ** 2))
    edges = np.append(0, 2.0 ** np.arange(-13, 1))
    found = np.histogram(uniform, edges)[0]
    assert stats.chisquare(found, np.diff(edges) * uniform.size).pvalue > 1e-4
    depth = np.log(uniform) + 1  # of mean 0 and variance 1
    for a, b in ((depth[:, 1:], depth[:, :-1]), (depth[1:], depth[:-1])):
        assert abs(np.mean(a * b)) < 4 / np.sqrt(a.size)


@pytest.mark.parametrize("ebn0_db", [0, 10, 30, 90, 150])
def test_the_table_gives_the_ber_of_rayleigh_fading(ebn0_db):
    """For two codewords the BER at a gain has a closed form, which the table is summed over."""
    snr = 10 ** (ebn0_db / 10) * fades.rayleigh() ** 2
    assert fades.chances().sum() == pytest.approx(1, abs=1e-15)
    expected = theory.ber(Waveform(6, 1), Channel("rayleigh"), ebn0_db)
    assert fades.chances() @ np.exp(-snr / 2) / 2 == pytest.approx(expected, rel=0.002)
