"""The coherent decision, `detection="ml"`."""

import numpy as np
import pytest
from scipy.stats import binom

import cpmss
from cpmss import Channel, Core, InputError, Link, ModelModem, Waveform, sim, theory

RISK = 1e-5


@pytest.mark.parametrize("psk_bits", [0, 1, 3])
def test_it_picks_the_nearest_of_all_waveforms(psk_bits):
    waveform, rng = Waveform(5, 3, psk_bits, phase="restart"), np.random.default_rng(0)
    every = np.arange(2**waveform.symbol_bits)
    sent = rng.choice(every, 500)
    received, gains = Channel("rayleigh").apply(waveform, cpmss.modulate(waveform, sent), 2, rng)
    clean = cpmss.modulate(waveform, every).reshape(every.size, -1)
    gaps = received.reshape(500, 1, -1) - gains[:, None, None] * clean
    nearest = np.linalg.norm(gaps, axis=2).argmin(axis=1)
    assert np.array_equal(cpmss.detect(waveform, received, gains, detection="ml").symbols, nearest)
    assert not np.array_equal(cpmss.detect(waveform, received, gains).symbols, nearest)

    # Rounding may turn a near tie, which one symbol in 50 is not.
    core = Core(waveform, cpmss.FixedFormat(16, 12), detection="ml")
    assert np.count_nonzero(ModelModem(core).detect(received, gains).symbols != nearest) < 10


def test_the_runner_up_is_the_strongest_of_the_others():
    waveform = Waveform(phase="restart")
    samples = cpmss.modulate(waveform, [3]) - 2 * cpmss.modulate(waveform, [9])
    modem = ModelModem(Core(waveform, detection="ml"))
    for found in (cpmss.detect(waveform, samples, 1, detection="ml"), modem.detect(samples, 1)):
        assert found.symbols == [3] and found.runner_up == pytest.approx([2], abs=0.05)
    assert modem.detect(samples, detection="sequential").symbols == [9]


@pytest.mark.parametrize("fading", ["awgn", "rayleigh"])
def test_im_agrees_with_theory(fading):
    waveform, channel = Waveform(9, 4), Channel(fading)
    scenario = sim.Scenario(waveform, channel, detection="ml")
    (point,) = sim.ber(scenario, 2, min_errors=10**9, max_symbols=100_000, workers=1)
    # A symbol's bits fail together, so count as one trial.
    low, high = np.array(binom.interval(1 - RISK, point.symbols, point.theory)) / point.symbols
    assert low < point.ber < high < theory.ber(waveform, channel, 2)


def test_three_im_users_through_the_amplifier_make_ten_times_fewer_errors():
    modem = ModelModem(Core(Link(Waveform(), 3), detection="ml"))
    ml, paper = (
        sum(
            u.ber for u in cpmss.run(modem, Channel("rayleigh", 3.6), 40, 60_000, detection=d).users
        )
        for d in (None, "sequential")
    )
    assert ml < paper / 10


def test_it_needs_the_gain_and_a_core_that_has_it():
    samples = cpmss.modulate(Waveform(), [1])
    with pytest.raises(InputError, match="need the channel gain"):
        cpmss.detect(Waveform(), samples, detection="ml")
    with pytest.raises(InputError, match="built with detection = sequential"):
        ModelModem(Core()).detect(samples, 1, detection="ml")
