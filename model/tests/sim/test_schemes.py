"""The transmitters and receivers of all schemes, and their closed-form costs."""

from itertools import product

import numpy as np
import pytest
from scipy import special

import cpmss
from cpmss import Channel, InputError, Link, Waveform, sim
from cpmss.sim import Scenario, viterbi
from cpmss.sim.signalling import srrc_pulse
from cpmss.waveform.codebook import codeword_chips
from cpmss.waveform.cpm import cpm
from cpmss.waveform.symbols import psk_points

BIT = Waveform(index_bits=1)
CIM = Waveform(index_bits=2, psk_bits=2)
WAVEFORMS = {"im": Waveform(index_bits=2), "im-sep": Waveform(index_bits=2), "cim": CIM}
WAVEFORMS |= {"cim-srrc": CIM, "dsss": BIT, "dsss-sep": BIT}


def noisy(rng, samples, variance):
    return samples + rng.normal(0, (variance / 2) ** 0.5, (*samples.shape, 2)) @ [1, 1j]


def random_symbols(rng, link, count):
    return rng.integers(2**link.waveform.symbol_bits, size=(link.users, count))


@pytest.mark.parametrize("phase", ["continuous", "restart"])
@pytest.mark.parametrize(
    ("h", "memory", "pulse"),
    [("1/2", 1, "rec"), ("2/3", 2, "rc"), ("1/4", 3, "gauss"), ("1", 1, "src")],
)
def test_viterbi_finds_what_trying_every_sequence_finds(h, memory, pulse, phase):
    waveform = Waveform(3, 1, pulse=pulse, mod_index=h, memory=memory, phase=phase)
    rng, length = np.random.default_rng(1), 14 if phase == "continuous" else 7
    sequences = np.array(list(product((-1, 1), repeat=length)))
    signals = cpm(waveform, sequences)
    sent = rng.integers(len(signals), size=20)
    received = noisy(rng, signals[sent], 6)
    likeliest = (received.conj() @ signals.T).real.argmax(axis=1)
    found = [viterbi.demodulate(waveform, packet.reshape(-1, 28)).ravel() for packet in received]
    np.testing.assert_array_equal(found, sequences[likeliest])
    assert (likeliest != sent).any()


@pytest.mark.parametrize(("h", "memory"), [("1/2", 1), ("1/4", 2)])
def test_windows_decide_as_one_search_over_the_packet_does(h, memory, monkeypatch):
    waveform, rng = Waveform(mod_index=h, memory=memory), np.random.default_rng(2)
    rows = noisy(rng, cpm(waveform, rng.choice([-1, 1], 63 * 60)), 4).reshape(60, -1)
    windowed = viterbi.demodulate(waveform, rows)
    monkeypatch.setattr(viterbi, "STRIDE", 63 * 60 // (viterbi.MARGIN * 2) + 1)
    assert np.mean(windowed != viterbi.demodulate(waveform, rows)) < 1e-3


def test_msk_chips_fail_at_the_rate_of_differentially_encoded_bpsk():
    waveform, rng, count = Waveform(oversampling=8), np.random.default_rng(3), 63 * 2000
    chips = rng.choice([-1, 1], count)
    rows = noisy(rng, cpm(waveform, chips), 8).reshape(2000, -1)
    p = special.erfc(1) / 2
    wrong = np.mean(viterbi.demodulate(waveform, rows).ravel() != chips)
    assert wrong == pytest.approx(2 * p * (1 - p), abs=4 * (4 * p / count) ** 0.5)


@pytest.mark.parametrize(("h", "memory"), [("1/2", 1), ("2/5", 1), ("1/2", 3)])
def test_dsss_is_one_cpm_over_the_signed_codeword(h, memory):
    waveform = Waveform(index_bits=1, mod_index=h, memory=memory)
    bits = np.array([0, 1, 1, 1, 0, 1, 0, 0])
    expected = cpm(waveform, np.kron(1 - 2 * bits, codeword_chips(waveform)[0]))
    found = sim.modulate(Scenario(waveform, scheme="dsss"), bits)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("rolloff", [0.25, 0.5, 1])
def test_the_srrc_pulse_is_the_transform_of_a_root_raised_cosine(rolloff):
    f = np.linspace(-1, 1, 4001)
    root = np.cos(np.pi / 2 * np.clip((np.abs(f) - (1 - rolloff) / 2) / rolloff, 0, 1))
    expected = np.cos(2 * np.pi * np.outer(np.arange(-12, 13) / 4, f)) @ root
    expected *= 2 / np.linalg.norm(expected)
    np.testing.assert_allclose(srrc_pulse(rolloff, 4), expected, atol=1e-5)


def test_cim_srrc_is_the_filtered_chip_stream():
    symbols = np.random.default_rng(4).integers(16, size=30)
    chips = codeword_chips(CIM)[symbols >> 2] * psk_points(2)[symbols & 3, None]
    expected = np.convolve(np.kron(chips.ravel(), [0, 0, 1, 0]), srrc_pulse(0.5, 4), "same")
    found = sim.modulate(Scenario(CIM, scheme="cim-srrc"), symbols)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert np.mean(np.abs(found) ** 2) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("codebooks", ["shared", "separate"])
@pytest.mark.parametrize("scheme", WAVEFORMS)
def test_every_user_of_every_scheme_gets_a_clean_packet(scheme, codebooks):
    link, rng = Link(WAVEFORMS[scheme], 3, 0.1), np.random.default_rng(5)
    scenario, sent = (
        Scenario(link, scheme=scheme, codebooks=codebooks),
        random_symbols(rng, link, 50),
    )
    gain = 0.3 * np.exp(2j)
    received = gain * sim.modulate(scenario, sent)
    for user in (1, 2, 3):
        np.testing.assert_array_equal(sim.detect(scenario, received, gain, user), sent[user - 1])


def test_separate_codebooks_need_no_difference_in_power():
    link = Link(CIM, 4, 1)
    scenario = Scenario(link, codebooks="separate")
    sent = random_symbols(np.random.default_rng(6), link, 100)
    found = [sim.detect(scenario, sim.modulate(scenario, sent), 1, user) for user in (1, 2, 3, 4)]
    np.testing.assert_array_equal(found, sent)


@pytest.mark.parametrize("pilot_interval", [0, 7])
def test_the_sequential_receiver_is_the_models(pilot_interval):
    link = Link(Waveform(5, 2, 3, pilot_interval=pilot_interval), 3)
    rng = np.random.default_rng(7)
    sent = random_symbols(rng, link, 300)
    received, gains = Channel("rayleigh").apply(link.waveform, cpmss.modulate(link, sent), 15, rng)
    known = None if pilot_interval else gains
    found = sim.detect(Scenario(link), received, known, 3)
    np.testing.assert_array_equal(found, cpmss.detect(link, received, known, 3).symbols)
    assert (found != sent[2]).any()


def test_joint_ml_picks_the_nearest_of_all_signals():
    waveform, rng = Waveform(5, 3, 2, phase="restart"), np.random.default_rng(8)
    signals = cpmss.modulate(waveform, np.arange(32)).reshape(32, -1)
    gain = 0.8 * np.exp(-1j)
    rows = noisy(rng, gain * signals[rng.integers(32, size=300)], 30)
    nearest = np.linalg.norm(rows[:, None] - gain * signals, axis=2).argmin(axis=1)
    found = sim.detect(Scenario(waveform, detection="ml"), rows.ravel(), gain)
    np.testing.assert_array_equal(found, nearest)
    assert (sim.detect(Scenario(waveform), rows.ravel(), gain) != nearest).any()


def test_efficiency_and_operation_counts():
    im = Scenario(Waveform(index_bits=3))
    assert sim.spectral_efficiency(im) == 3 / 63
    assert sim.spectral_efficiency(Scenario(Waveform(6, 2, 2, pilot_interval=3))) == 3 / 63
    assert sim.energy_saving(Scenario(Waveform(6, 3, 1))) == 0.75
    assert sim.energy_saving(im) == 0
    assert sim.multiplications(im) == 8 * 252
    assert sim.multiplications(Scenario(CIM)) == 4 * 252 + 4
    assert sim.multiplications(Scenario(CIM, detection="ml")) == 4 * 252 + 16
    assert sim.multiplications(Scenario(im.link, scheme="im-sep")) == 8 * 252 + 8 * 63 / 4


@pytest.mark.parametrize(
    ("link", "settings", "cause"),
    [
        (BIT, {"scheme": "lora"}, "scheme must be one of"),
        (CIM, {"scheme": "im-sep"}, "no PSK bits"),
        (BIT, {"scheme": "cim-srrc"}, "1 to 4 PSK bits"),
        (Waveform(), {"scheme": "dsss"}, "index bits to 1"),
        (BIT, {"scheme": "dsss", "detection": "ml"}, "is for IM and CIM"),
        (Waveform(pilot_interval=4), {"scheme": "im-sep"}, "no pilots"),
        (Waveform(mod_index="1/999"), {"scheme": "im-sep"}, "999 states"),
        (Waveform(6, 2, 2, oversampling=1), {"scheme": "cim-srrc"}, "2 samples a chip"),
        (Link(Waveform(), 2), {"codebooks": "separate"}, "raise SF to 7"),
        (Link(Waveform(6, 1, selection=(0, 2)), 2), {"codebooks": "separate"}, "seeded"),
    ],
)
def test_impossible_scenarios_are_refused(link, settings, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(link, **settings)


def test_detect_refuses_what_it_cannot_use():
    scenario = Scenario(BIT, scheme="im-sep")
    samples = sim.modulate(scenario, [0, 1])
    with pytest.raises(InputError, match="give the channel gain"):
        sim.detect(scenario, samples)
    with pytest.raises(InputError, match="whole symbols"):
        sim.detect(scenario, samples[1:], 1)
