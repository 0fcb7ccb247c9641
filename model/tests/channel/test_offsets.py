"""Carrier offset, phase noise and timing offset."""

import numpy as np
import pytest

from cpmss import Channel, InputError, Waveform, detect, modulate

WAVEFORM = Waveform()
CLEAN_DB = 200


def test_the_defaults_draw_only_fading_and_noise():
    samples = modulate(WAVEFORM, [1, 2, 3])
    received, gains = Channel("rayleigh").apply(WAVEFORM, samples, 0, 7)
    rng = np.random.default_rng(7)
    fades = rng.standard_normal(6).view(complex) * 0.5**0.5
    noise = rng.standard_normal(2 * samples.size).view(complex) * (252 / 4 / 2) ** 0.5
    np.testing.assert_allclose(gains, fades)
    np.testing.assert_allclose(received, np.repeat(fades, 252) * samples + noise)


@pytest.mark.parametrize("offset", [0.3, -0.05])
def test_a_carrier_offset_shrinks_and_turns_the_correlation(offset):
    samples = modulate(WAVEFORM, np.arange(16))
    received, gains = Channel(carrier_offset=offset).apply(WAVEFORM, samples, CLEAN_DB)
    np.testing.assert_allclose(gains, np.exp(2j * np.pi * offset * np.arange(16)), atol=1e-9)
    expected = np.sinc(offset) * np.exp(1j * np.pi * offset * 251 / 252)
    np.testing.assert_allclose(detect(WAVEFORM, received).correlation / gains, expected, atol=1e-4)


def test_phase_noise_is_a_random_walk_of_the_stated_size():
    count = 2000
    samples = np.ones(count * 252, complex)
    received, gains = Channel(phase_noise=20).apply(WAVEFORM, samples, CLEAN_DB, 1)
    np.testing.assert_allclose(received[::252], gains, atol=1e-6)
    steps = np.degrees(np.angle(gains[1:] / gains[:-1]))
    assert steps.std() == pytest.approx(20, rel=4 / (2 * count) ** 0.5)
    assert abs(np.corrcoef(steps[1:], steps[:-1])[0, 1]) < 4 / count**0.5


@pytest.mark.parametrize("sixteenths", [4, -8, 1, 6, -27])
def test_a_timing_offset_is_the_signal_sampled_earlier(sixteenths):
    symbols = [3, 9, 14]
    fine = modulate(Waveform(oversampling=16), symbols)
    channel = Channel(timing_offset=sixteenths / 16)
    received, _ = channel.apply(WAVEFORM, modulate(WAVEFORM, symbols), CLEAN_DB)
    error = (received - np.roll(fine, sixteenths)[::4])[16:-16]
    # MSK has an amplitude of 0.016 beyond the band of 4 samples a chip, and no interpolation
    # recovers that. Being a sixteenth of a chip out would give 0.1.
    assert np.sqrt(np.mean(np.abs(error) ** 2)) < (3 * 0.016 if sixteenths % 4 else 1e-6)


def test_an_empty_packet_passes():
    channel = Channel(carrier_offset=0.1, phase_noise=3, timing_offset=0.2)
    received, gains = channel.apply(WAVEFORM, np.zeros(0, complex), 5)
    assert received.size == gains.size == 0


@pytest.mark.parametrize(
    ("name", "value"), [("carrier_offset", np.nan), ("phase_noise", -1), ("timing_offset", 99)]
)
def test_offsets_out_of_range_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        Channel(**{name: value})


@pytest.mark.parametrize("fading", ["awgn", "rayleigh"])
@pytest.mark.parametrize("user", [0, -1, 1.5])
def test_users_count_from_1(fading, user):
    with pytest.raises(InputError, match="user must be a whole number from 1"):
        Channel(fading).apply(Waveform(), np.ones(252, complex), 10, user=user)


def test_the_default_seed_repeats_its_noise_and_one_generator_does_not():
    def noise(**rng):
        return Channel().apply(Waveform(), np.zeros(252, complex), 10, **rng)[0]

    rng = np.random.default_rng(0)
    assert np.array_equal(noise(), noise()) and np.array_equal(noise(), noise(rng=rng))
    assert not np.array_equal(noise(), noise(rng=rng))
