import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

import cpmss
from cpmss import InputError, Link, Waveform
from cpmss.waveform.codebook import codeword_chips
from cpmss.waveform.cpm import cpm, phase_pulse
from cpmss.waveform.transmitter import Transmitter

GNURADIO = np.load(Path(__file__).parents[1] / "data/gnuradio_cpm.npz")
PULSES = {"LREC": "rec", "LRC": "rc", "LSRC": "src", "GAUSSIAN": "gauss"}


@pytest.mark.parametrize("name", [key[:-6] for key in GNURADIO.files if key.endswith("_chips")])
def test_cpm_agrees_with_gnu_radio(name):
    pulse, h, p, memory = re.fullmatch(r"(\w+)_h([\d.]+)_P(\d)_L(\d)", name).groups()
    waveform = Waveform(pulse=PULSES[pulse], mod_index=h, oversampling=int(p), memory=int(memory))
    theirs = GNURADIO[f"{name}_samples"]
    ours = cpm(waveform, GNURADIO[f"{name}_chips"])[: theirs.size]
    # GNU Radio sums point samples of a shaped pulse, where we integrate it.
    limit = 2e-5 if pulse == "LREC" else 0.11 if p == "8" else np.pi / 8 + 2e-5
    assert abs(np.angle(ours * theirs.conj())).max() <= limit


@pytest.mark.parametrize("memory", [1, 2, 3, 4])
def test_phase_pulses_are_the_integrals_of_their_definitions(memory):
    spread = np.sqrt(np.log(2)) / (2 * np.pi * 0.3)

    def src(t):
        x = 2 * t / memory - 1
        return np.sinc(x) * np.cos(0.3 * np.pi * x) / (1 - (0.6 * x) ** 2)

    def gauss(t):
        centred = t - memory / 2
        return norm.cdf(centred + 0.5, scale=spread) - norm.cdf(centred - 0.5, scale=spread)

    t = np.arange(5 * memory) / 5
    expected = {
        "rec": t / (2 * memory),
        "rc": t / (2 * memory) - np.sin(2 * np.pi * t / memory) / (4 * np.pi),
        "src": [quad(src, 0, end)[0] / (2 * quad(src, 0, memory)[0]) for end in t],
        "gauss": [quad(gauss, 0, end)[0] / (2 * quad(gauss, 0, memory)[0]) for end in t],
    }
    for pulse, q in expected.items():
        assert np.allclose(phase_pulse(pulse, memory, 5).ravel(), q, atol=1e-10), pulse


waveforms = st.builds(
    Waveform,
    sf=st.integers(4, 6),
    index_bits=st.integers(1, 2),
    oversampling=st.integers(1, 5),
    pulse=st.sampled_from(list(PULSES.values())),
    mod_index=st.fractions(Fraction(1, 8), 2, max_denominator=9),
    memory=st.integers(1, 4),
)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(waveforms, st.lists(st.integers(0, 1), min_size=1, max_size=12), st.integers(0, 12))
def test_a_packet_is_one_cpm_however_it_is_cut(waveform, symbols, cut):
    transmitter = Transmitter(waveform)
    pieces = [transmitter.send(symbols[:cut]), transmitter.send(symbols[cut:])]
    whole = cpm(waveform, codeword_chips(waveform)[symbols].ravel())
    assert np.allclose(np.concatenate(pieces), whole, atol=1e-12)


def test_restart_sends_each_template_as_it_is():
    waveform = Waveform(phase="restart", memory=3, pulse="gauss")
    assert np.allclose(cpmss.modulate(waveform, [5, 2]), cpmss.templates(waveform)[[5, 2]].ravel())


def test_psk_labels_are_gray_coded():
    waveform = Waveform(index_bits=1, psk_bits=3, phase="restart")
    first = cpmss.modulate(waveform, [0, 1, 3, 2, 6, 7, 5, 4])[:: waveform.symbol_samples]
    assert np.allclose(first, np.exp(2j * np.pi * np.arange(8) / 8))


def test_bytes_go_highest_bit_first_and_zeros_pad_the_end():
    waveform = Waveform(index_bits=3, psk_bits=2)
    symbols = cpmss.to_symbols(waveform, bytes([0b10110_011, 0b01_11111_1]))
    assert symbols.tolist() == [0b10110, 0b01101, 0b11111, 0b10000]
    assert cpmss.to_bytes(waveform, symbols) == bytes([0b10110011, 0b01111111])


def test_noma_powers():
    assert np.allclose(Link(users=2).powers, [0.8, 0.2])
    assert np.allclose(Link(users=3).powers, [0.7619, 0.1905, 0.0476], atol=5e-5)


def test_the_downlink_adds_the_users_and_sends_one_pilot_at_full_power():
    waveform = Waveform(index_bits=2, psk_bits=1, pilot_interval=2, phase="restart")
    z = cpmss.templates(waveform)
    a, b = np.sqrt([0.8, 0.2])
    expected = [z[0], a * z[1] - b * z[2], -a * z[3] + b * z[0], z[0], a * z[2] + b * z[2]]
    samples = cpmss.modulate(Link(waveform, 2), [[2, 7, 4], [5, 0, 4]])
    assert np.allclose(samples, np.ravel(expected))


@pytest.mark.parametrize("symbols", [[16], [-1], [0.5], b"bytes", [[1], [2]]])
def test_bad_symbols_are_refused(symbols):
    with pytest.raises(InputError, match="symbols"):
        cpmss.modulate(Waveform(), symbols)
