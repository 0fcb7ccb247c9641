import numpy as np
import pytest
from scipy.signal import max_len_seq

from cpmss import Core, FixedFormat, InputError, Link, Waveform, templates
from cpmss.waveform.codebook import codeword_bits, feedback_mask, gram, shifts


def text(bits):
    return "".join(map(str, bits))


def test_published_codewords():
    bits = codeword_bits(Waveform())
    assert text(bits[0]) == "100000111111010101100110111011010010011100010111100101000110000"
    assert text(bits[1]) == "101000110000100000111111010101100110111011010010011100010111100"
    assert text(bits[2]) == "100100111000101111001010001100001000001111110101011001101110110"
    assert text(bits[15]) == "101111001010001100001000001111110101011001101110110100100111000"


@pytest.mark.parametrize("sf", range(3, 13))
def test_seeded_codewords_are_what_scipy_makes_from_each_seed(sf):
    waveform = Waveform(sf=sf, index_bits=sf - 2)
    bits = codeword_bits(waveform)
    for index in {0, 1, waveform.codewords // 3, waveform.codewords - 1}:
        seed = [1, 0, *((index >> bit) & 1 for bit in range(sf - 2))]
        assert np.array_equal(bits[index], max_len_seq(sf, state=seed)[0])


@pytest.mark.parametrize("selection", ["seeded", "alternate"])
@pytest.mark.parametrize("sf", range(3, 13))
def test_no_shifts_are_adjacent(sf, selection):
    waveform = Waveform(sf=sf, index_bits=sf - 2, selection=selection)
    ordered = np.sort(shifts(waveform))
    assert np.diff(ordered, append=ordered[0] + waveform.chips).min() >= 2


@pytest.mark.parametrize("taps", [None, (1,), (5, 2, 1)])
def test_feedback_mask_continues_the_sequence(taps):
    waveform = Waveform(taps=taps)
    bits, mask = codeword_bits(waveform)[3], feedback_mask(waveform)
    for at in range(waveform.chips - 6):
        assert sum(bits[at + i] for i in range(6) if mask >> i & 1) % 2 == bits[at + 6]


@pytest.mark.parametrize("pulse", ["rec", "rc", "src", "gauss"])
@pytest.mark.parametrize("selection", ["seeded", "alternate", (3, 9, 20, 30)])
def test_codewords_correlate_at_one_over_n(pulse, selection):
    waveform = Waveform(sf=5, index_bits=2, pulse=pulse, selection=selection)
    expected = np.where(np.eye(4, dtype=bool), 1, 1 / 31)
    assert np.allclose(abs(gram(waveform)), expected, atol=1e-12)


def test_adjacent_shifts_would_correlate_as_the_closed_form_says():
    first, second = (templates(Waveform(index_bits=1, selection=(s, 30)))[0] for s in (0, 1))
    rho = np.vdot(first, second) / 252
    assert abs(rho.real) == pytest.approx(1 / 63)
    assert abs(rho.imag) == pytest.approx(64 / (2 * 252) / np.tan(np.pi / 8))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Waveform(sf=5, index_bits=4), "at most SF - 2 = 3"),
        (lambda: Waveform(sf=13), "sf must be a whole number from 3 to 12"),
        (lambda: Waveform(sf=6.0), "sf must be a whole number"),
        (lambda: Waveform(index_bits=1, selection=(4, 5)), "4 and 5 are adjacent"),
        (lambda: Waveform(index_bits=1, selection=(0, 62)), "62 and 0 are adjacent"),
        (lambda: Waveform(index_bits=1, selection=(4, 4)), "need 2 different shifts"),
        (lambda: Waveform(index_bits=2, selection=(0, 2)), "need 4 different shifts"),
        (lambda: Waveform(selection="best"), "seeded, alternate"),
        (lambda: Waveform(taps=(3,)), "maximal-length"),
        (lambda: Waveform(mod_index="1/0"), "a fraction such as 1/2"),
        (lambda: Waveform(mod_index="1e999999999"), "a fraction such as 1/2"),
        (lambda: Waveform(mod_index=-0.5), "above 0"),
        (lambda: Waveform(sf=12, index_bits=10, oversampling=32), "the limit is"),
        (lambda: Link(users=5), "from 1 to 4"),
        (lambda: Link(beta=float("nan")), "beta must be a number"),
        (lambda: FixedFormat(input_bits=17), "from 4 to 16"),
        (lambda: Core(Waveform(oversampling=6), lanes=4), "4 lanes do not divide .* use 2"),
        (lambda: Core(lanes=3), "one of 1, 2, 4"),
        (lambda: Core(Waveform(mod_index="1/4"), correlator="hadamard"), "needs h = 1/2"),
        (lambda: Core(Waveform(memory=2), correlator="hadamard"), "not L = 2"),
        (lambda: Core(Waveform(selection="alternate"), correlator="hadamard"), "seeded"),
    ],
)
def test_impossible_parameters_are_refused_with_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
