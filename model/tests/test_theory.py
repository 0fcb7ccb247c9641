import math
from decimal import Decimal, localcontext
from fractions import Fraction
from math import comb

import numpy as np
import pytest
from scipy import integrate, special

from cpmss import Channel, InputError, Waveform, theory

AWGN, RAYLEIGH = Channel(), Channel("rayleigh")
PAPER = Channel(eb_convention="paper")
CIM = Waveform(index_bits=2, psk_bits=2)


def im(index_bits):
    return Waveform(sf=12, index_bits=index_bits)


@pytest.mark.parametrize(
    ("index_bits", "ebn0_db"), [(1, 12), (2, -20), (4, 6), (4, 18), (6, 0), (8, 5), (10, 3)]
)
def test_im_in_awgn_equals_the_alternating_sum_in_long_arithmetic(index_bits, ebn0_db):
    size = 2**index_bits
    with localcontext() as context:
        context.prec = size // 3 + 30
        snr = Decimal(index_bits * 10 ** (ebn0_db / 10))
        wrong = sum(
            (-1) ** (k + 1) * comb(size - 1, k) * (-snr * k / (k + 1)).exp() / (k + 1)
            for k in range(1, size)
        )
    expected = float(wrong) * size / 2 / (size - 1)
    assert theory.ber(im(index_bits), AWGN, ebn0_db) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("index_bits", [1, 4, 8, 10])
@pytest.mark.parametrize("ebn0_db", [0, 20, 120])
def test_im_in_fading_equals_the_alternating_sum_in_fractions(index_bits, ebn0_db):
    size, snr = 2**index_bits, index_bits * 10 ** (ebn0_db // 10)
    wrong = sum(
        Fraction((-1) ** (k + 1) * comb(size - 1, k), 1 + k + k * snr) for k in range(1, size)
    )
    expected = float(wrong) * size / 2 / (size - 1)
    assert theory.ber(im(index_bits), RAYLEIGH, ebn0_db) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("index_bits", "ebn0_db"), [(1, 12.31), (2, 9.63), (3, 8.17), (4, 7.2), (6, 5.94), (8, 5.14)]
)
def test_required_ebn0(index_bits, ebn0_db):
    assert theory.required_ebn0(im(index_bits), AWGN, 1e-4) == pytest.approx(ebn0_db, abs=0.006)


@pytest.mark.parametrize("ebn0_db", [-5, 4, 12])
def test_joint_ml_of_two_codewords_and_bpsk_is_qpsk(ebn0_db):
    # Four biorthogonal signals are QPSK, here with labels that are not Gray.
    p = special.erfc(10 ** (ebn0_db / 20)) / 2
    expected = (3 * p * (1 - p) + p * p) / 2
    found = theory.ber(Waveform(index_bits=1, psk_bits=1), AWGN, ebn0_db, detection="ml")
    assert found == pytest.approx(expected, rel=1e-4, abs=0)


def test_16psk_alone_decides_cim_at_high_snr():
    waveform, ebn0_db = Waveform(index_bits=1, psk_bits=4), 20
    wrong_symbol = special.erfc((5 * 100) ** 0.5 * np.sin(np.pi / 16))
    assert theory.ber(waveform, AWGN, ebn0_db) == pytest.approx(wrong_symbol / 5, rel=1e-6, abs=0)


@pytest.mark.parametrize(("psk_bits", "detection"), [(1, "ml"), (2, "sequential"), (4, "ml")])
def test_cim_in_fading_is_the_mean_of_awgn_over_the_gain(psk_bits, detection):
    waveform = Waveform(index_bits=3, psk_bits=psk_bits)
    fades_db = np.arange(-70.0, 12, 1.5)
    rates = [theory.ber(waveform, AWGN, 15 + fade, detection=detection) for fade in fades_db]
    power = 10 ** (fades_db / 10)
    expected = integrate.trapezoid(rates * power * np.exp(-power), np.log(power))
    found = theory.ber(waveform, RAYLEIGH, 15, detection=detection)
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("channel", [AWGN, RAYLEIGH])
@pytest.mark.parametrize("psk_bits", [0, 1, 4])
def test_ber_falls_from_a_half_over_the_whole_range(channel, psk_bits):
    waveform = Waveform(sf=12, index_bits=10, psk_bits=psk_bits)
    rates = [theory.ber(waveform, channel, ebn0_db) for ebn0_db in range(-100, 201, 20)]
    assert rates[0] == pytest.approx(0.5, abs=1e-5)
    assert rates == sorted(rates, reverse=True)
    assert 0 <= rates[-1] < 1e-19


def test_the_papers_formulas_and_where_they_part_from_the_exact_ones():
    assert theory.paper_ber(im(4), AWGN, 5) == pytest.approx(theory.ber(im(4), AWGN, 5))
    assert theory.paper_ber(im(4), RAYLEIGH, 10) == pytest.approx(0.136, abs=5e-4)
    assert theory.ber(im(4), RAYLEIGH, 10) == pytest.approx(0.0412, abs=5e-5)
    assert theory.paper_ber(CIM, PAPER, 8) == pytest.approx(1.36e-3, abs=5e-6)
    assert theory.ber(CIM, PAPER, 8) > 1.1 * theory.paper_ber(CIM, PAPER, 8)


def test_the_papers_cim_formula_in_fading():
    index = 2 / 3 * sum((-1) ** (k + 1) * comb(3, k) / (1 + k + k * 20) for k in (1, 2, 3))
    qpsk = (1 - (10 / 11) ** 0.5) / 2
    expected = (index + qpsk * (1 - index) + index / 2) / 2
    assert theory.paper_ber(CIM, Channel("rayleigh", None, "paper"), 10) == pytest.approx(expected)


def test_the_amplifier_costs_one_user_its_compression():
    # At no back-off, a Rapp amplifier with p = 2 gives 1/√2 of the power.
    loss = theory.required_ebn0(CIM, Channel(ibo_db=0), 1e-3) - theory.required_ebn0(
        CIM, AWGN, 1e-3
    )
    assert loss == pytest.approx(5 * np.log10(2), abs=1e-4)


def test_what_the_theory_does_not_cover_is_refused():
    with pytest.raises(InputError, match="simulate"):
        theory.ber(CIM, Channel(carrier_offset=0.1), 5)
    with pytest.raises(InputError, match="detection must be"):
        theory.ber(im(4), AWGN, 5, detection="best")
    with pytest.raises(InputError, match="target BER"):
        theory.required_ebn0(CIM, AWGN, 0)


@pytest.mark.parametrize("ebn0_db", [-5, 5, 15, 25])
def test_two_coherent_codewords_have_the_textbook_error_rates(ebn0_db):
    snr = 10 ** (ebn0_db / 10) / 2
    awgn, faded = (
        theory.ber(im(1), c, ebn0_db, detection="ml") for c in (AWGN, Channel("rayleigh"))
    )
    assert awgn == pytest.approx(math.erfc(snr**0.5) / 2, rel=1e-6, abs=0)
    assert faded == pytest.approx((1 - (snr / (1 + snr)) ** 0.5) / 2, rel=1e-6)
