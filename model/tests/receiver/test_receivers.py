from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom, chi2

import cpmss
from cpmss import Channel, Core, FixedFormat, InputError, Link, ModelModem, Waveform
from cpmss.channel.impairments import rapp
from cpmss.device.modem import SPAN_SAMPLES
from cpmss.fixed.detector import BitTrueDetector
from cpmss.fixed.formats import tables
from cpmss.fixed.quantiser import quantise

DATA = Path(__file__).parents[1] / "data"
#: How often a statistical check may fail by chance, were its seed changed.
RISK = 1e-5


@pytest.fixture(params=["float", "bit-true"])
def detect(request):
    if request.param == "float":
        return cpmss.detect
    return lambda link, *args, **named: ModelModem(Core(link)).detect(*args, **named)


@pytest.mark.parametrize("amplitude", [1e-30, 1, 1e30])
def test_the_gnu_radio_recording_gives_its_payload_and_gain(detect, amplitude):
    samples = np.fromfile(DATA / "gnuradio_im_sf6_bc4.cf32", np.complex64) * np.float32(amplitude)
    found = detect(Waveform(), samples)
    payload = (DATA / "gnuradio_im_sf6_bc4.payload").read_bytes()
    assert cpmss.to_bytes(Waveform(), found.symbols) == payload
    # Five standard errors of the mean of 128 correlations at Es/N0 = 20 dB.
    assert (
        abs(found.correlation.mean() / amplitude / (0.08 * np.exp(1.1j)) - 1) < 5 * 0.1 / 128**0.5
    )


@pytest.mark.parametrize("users", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "waveform",
    [
        Waveform(),
        Waveform(index_bits=2, psk_bits=2, phase="restart"),
        Waveform(sf=7, index_bits=3, psk_bits=4, pulse="rc"),
        Waveform(sf=7, index_bits=3, psk_bits=1, mod_index="3/7"),
        Waveform(sf=8, index_bits=2, psk_bits=1, pilot_interval=5),
    ],
)
def test_without_noise_every_user_gets_their_symbols(detect, waveform, users):
    rng = np.random.default_rng(users)
    # At a larger β, 16-PSK has an error floor, of which cpmss warns.
    link = Link(waveform, users, beta=0.02 if waveform.psk_bits == 4 else 0.2)
    sent = rng.integers(2**waveform.symbol_bits, size=(users, 200))
    samples, gain = cpmss.modulate(link, sent), 0.3 * np.exp(2j)
    for user in range(1, users + 1):
        found = detect(link, gain * samples, None if waveform.pilot_interval else gain, user)
        assert np.array_equal(found.symbols, sent[user - 1])


def test_cancelling_correlations_equals_cancelling_samples():
    waveform = Waveform(sf=4, index_bits=2, psk_bits=2, mod_index="1/3")
    link, rng = Link(waveform, 2), np.random.default_rng(1)
    received, gains = Channel("rayleigh").apply(
        waveform, cpmss.modulate(link, rng.integers(16, size=(2, 300))), 10, rng
    )
    strong = cpmss.modulate(waveform, cpmss.detect(waveform, received, gains).symbols)
    rest = received - np.sqrt(0.8) * gains.repeat(waveform.symbol_samples) * strong
    expected, found = cpmss.detect(waveform, rest, gains), cpmss.detect(link, received, gains, 2)
    assert np.array_equal(found.symbols, expected.symbols)
    assert np.allclose(found.correlation, expected.correlation)
    assert np.allclose(found.runner_up, expected.runner_up)


@pytest.mark.parametrize(
    ("fading", "ber"), [("awgn", np.exp(-(10**0.7) / 2) / 2), ("rayleigh", 1 / (2 + 10**0.7))]
)
def test_binary_im_errs_as_orthogonal_signalling_does(fading, ber):
    modem = ModelModem(Core(Waveform(index_bits=1, oversampling=2)))
    (user,) = cpmss.run(modem, Channel(fading), 7, 20_000).users
    low, high = binom.interval(1 - RISK, user.bits, ber)
    assert low <= user.bit_errors <= high
    assert low <= user.float_bit_errors <= high


def test_noise_and_fading_have_their_stated_power():
    waveform, count = Waveform(sf=3, index_bits=1, psk_bits=2), 4000
    silence = np.zeros(count * waveform.symbol_samples, complex)
    for convention, bits in (("information", 3), ("paper", 2)):
        channel = Channel("rayleigh", 6, convention)
        noise, gains = channel.apply(waveform, silence, 10, rng=5, user=3)
        for values, power in ((noise, 28 / (bits * 10)), (gains, 3 * 10**-0.6)):
            low, high = chi2.interval(1 - RISK, 2 * values.size)
            assert low <= 2 * np.sum(abs(values) ** 2) / power <= high


def test_rapp_compresses_the_amplitude_and_keeps_the_phase():
    assert rapp([2j], 20 * np.log10(2)) == pytest.approx([2**-0.25 * 1j])
    assert rapp([1e-4, -1e4], 0) == pytest.approx([1e-4, -1])


def test_the_lowest_index_wins_a_tie(detect):
    impulse = np.zeros(252, complex)
    impulse[0] = 1
    assert detect(Waveform(), impulse).symbols.tolist() == [0]
    assert detect(Waveform(), 0 * impulse).symbols.tolist() == [0]


def test_a_trailing_part_of_a_symbol_is_reported_and_left_out(detect):
    found = detect(Waveform(), cpmss.modulate(Waveform(), [7, 9])[:-10])
    assert (found.symbols.tolist(), found.leftover) == ([7], 242)


def test_an_impulse_is_clipped_and_counted_and_spares_the_signal():
    samples = cpmss.modulate(Waveform(), range(16))
    samples[[5, 1000]] = 25, 25j
    found = ModelModem(Core(format=FixedFormat(input_bits=6))).detect(samples)
    assert (found.clipped, found.symbols.tolist()) == (2, list(range(16)))


def test_blocks_of_any_size_give_the_same_result():
    waveform = Waveform(index_bits=2, psk_bits=2, pilot_interval=6, mod_index="2/5", memory=2)
    modem, rng = ModelModem(Core(waveform)), np.random.default_rng(2)
    symbols = rng.integers(16, size=SPAN_SAMPLES // waveform.symbol_samples + 50)
    sent = modem.modulate(symbols)
    assert abs(sent - cpmss.modulate(waveform, symbols)).max() < 1 / 32767
    pieces = modem.modulate_blocks(np.split(symbols, [0, 1, 6, 999]))
    assert np.array_equal(np.concatenate(list(pieces)), sent)

    received, _ = Channel("rayleigh").apply(waveform, sent, 10, rng)
    parts = modem.detect_blocks(np.split(received, [0, 1, 300, 400_000]))
    assert np.array_equal(
        np.concatenate([part.correlation for part in parts]), modem.detect(received).correlation
    )


@pytest.mark.parametrize("format", [FixedFormat(), FixedFormat(4, 2), FixedFormat(16, 12)])
@pytest.mark.parametrize("waveform", [Waveform(sf=3, index_bits=1), Waveform(mod_index="1/3")])
def test_the_largest_correlations_fit_and_equal_exact_arithmetic(waveform, format):
    constants = tables(waveform, format)
    peak, rows = format.input_peak, []
    for turn in constants.derotations.conj():
        aim = turn * constants.templates[-1]
        rows.append(np.where(np.stack([aim.real, aim.imag], 1) < 0, peak, -peak - 1))
    words = BitTrueDetector(Link(waveform), format).receive(np.concatenate(rows).astype(np.int16))
    for word, row, turn in zip(words, rows, constants.derotations, strict=True):
        z, c, s = constants.templates[word["index"]], int(turn.real), int(turn.imag)
        terms = [
            (int(i), int(q), int(t.real), int(t.imag)) for (i, q), t in zip(row, z, strict=True)
        ]
        real = sum(i * a + q * b for i, q, a, b in terms)
        imaginary = sum(q * a - i * b for i, q, a, b in terms)
        assert word["i"] == (real * c - imaginary * s) >> (constants.shift + 14)
        assert word["power"] == int(word["i"]) ** 2 + int(word["q"]) ** 2 > 2**26


def test_a_gain_beyond_the_format_keeps_its_phase():
    samples = cpmss.modulate(Waveform(), [0])
    ((i, q),) = quantise(Waveform(), FixedFormat(), samples, np.array([3e6 + 4e6j])).gains
    assert (i, q) == (19660, 26214)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones(252), 1), "complex IQ"),
        ((np.ones((2, 252), complex), 1), "one row"),
        ((np.full(252, np.nan + 0j), 1), "NaN"),
        ((np.ones(252, complex),), "need the channel gain"),
        ((np.ones(252, complex), [1, 1]), "one for each of the 1 symbols"),
        ((np.ones(252, complex), np.inf), "infinite"),
        ((np.ones(252, complex), 1, 2), "user must be"),
    ],
)
def test_bad_input_is_refused(detect, arguments, cause):
    with pytest.raises(InputError, match=cause):
        detect(Waveform(psk_bits=1), *arguments)


def test_run_counts_each_word_that_a_device_gets_wrong():
    class Faulty(ModelModem):
        def detect_words(self, *arguments):
            for words in super().detect_words(*arguments):
                words["runner_up"][3] ^= 1
                words["flags"][5] ^= 2
                yield words

    result = cpmss.run(Faulty(Core(Link(users=2))), Channel(), 30, 20)
    assert [(user.mismatches, user.bit_errors) for user in result.users] == [(2, 0), (2, 0)]


@pytest.mark.parametrize("amplitude", [1e-20, 1e20])
def test_the_first_user_needs_only_the_phase_of_the_gain(detect, amplitude):
    waveform, symbols = Waveform(index_bits=1, psk_bits=3), list(range(16))
    samples = amplitude * 1j * cpmss.modulate(waveform, symbols)
    assert detect(waveform, samples, 1j).symbols.tolist() == symbols
