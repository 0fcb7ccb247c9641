"""The Gaussian filter, against a numerical convolution of the plain packet's phase."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from cpmss import InputError, StreamChannel
from cpmss.packet import PacketFormat, Transmission, receive, transmit
from cpmss.sim import PacketScenario, per

FINE = 200


@pytest.mark.parametrize("bt", [0.25, 0.5, 2])
@pytest.mark.parametrize("scheme", ["im", "cim"])
def test_the_phase_is_the_plain_one_filtered(scheme, bt):
    format, rates = PacketFormat(5, scheme), {"chip_rate": 1, "sample_rate": FINE}
    plain, shaped = transmit(b"ab", format, **rates), transmit(b"ab", format, bt=bt, **rates)
    plain = plain.astype(complex)
    steps = np.angle(plain[1:] * plain[:-1].conj() * np.exp(0.1j)) - 0.1  # a half turn is backwards
    sigma = FINE * np.sqrt(np.log(2)) / (2 * np.pi * bt)
    wanted = np.exp(1j * gaussian_filter1d(np.r_[0, steps].cumsum(), sigma, truncate=7))
    # A sampled jump comes half a sample early.
    error = 1e-3 + (scheme == "cim") * np.pi / 2 / (sigma * np.sqrt(2 * np.pi))
    inside = slice(4 * FINE, -4 * FINE)
    assert abs(shaped - wanted * plain[0])[inside].max() < error
    rise = np.sin(np.pi / 2 * np.arange(4 * FINE) / (4 * FINE)) ** 2
    assert abs(shaped[: rise.size]) == pytest.approx(rise, abs=1e-5)
    assert abs(shaped[: -rise.size : -1]) == pytest.approx(rise[1:], abs=1e-5)


@pytest.mark.parametrize("scheme", ["im", "cim", "noma"])
@pytest.mark.parametrize("bt", [0.25, 0.5])
def test_shaped_packets_are_received_once(scheme, bt):
    format = PacketFormat(6, scheme)
    data = [b"first", b"other"][: format.users]
    assert [p.payload for p in receive(transmit(data, format, bt=bt), 6)] == data


def test_a_tail_is_silence_after_the_same_samples():
    sent = Transmission(b"abc", packet_bytes=2, gap=0.001, tail=0.2)
    samples = np.concatenate(list(sent.blocks()))
    plain = transmit(b"abc", packet_bytes=2, gap=0.001)
    assert sent.samples == samples.size == plain.size + 100_000
    assert np.array_equal(samples[: plain.size], plain) and not samples[plain.size :].any()


@pytest.mark.parametrize("bt", [0, 0.1, 3, float("nan")])
def test_other_filters_are_refused(bt):
    with pytest.raises(InputError, match="bt must be"):
        transmit(b"", bt=bt)


def test_the_simulator_sends_with_the_filter(monkeypatch):
    heard = []
    monkeypatch.setattr(StreamChannel, "apply", lambda _, x, *a, **k: heard.append(x) or x)
    for bt in (None, 0.3):
        per(PacketScenario(PacketFormat(5), 1, bt=bt), 20, max_packets=1, workers=1)
    assert [abs(samples[0]) for samples in heard] == pytest.approx([1, 0])
