"""Senders that fade, settle and drift. Their flaws are made here, apart from the stream channel."""

import threading

import numpy as np
import pytest

from cpmss.packet import BurstReceiver, PacketFormat, receive, transmit
from cpmss.packet.format.frame import Frame
from cpmss.packet.receiver import differential_tracking, framing
from cpmss.packet.receiver.search import HadamardSearcher
from cpmss.packet.transmitter import evaluate

RC, RATE = 125e3, 500e3
USUAL = PacketFormat()


def arrival(seed, ebn0_db, format=USUAL, doppler=0, settling=0, tau=1, drift=0, ppm=0):
    """A payload of 32 bytes, the sample at which it starts, and the samples in noise of power 1."""
    rng = np.random.default_rng(seed)
    payload, sign = rng.bytes(32), (-1) ** seed
    frame, start = Frame.of(format, [payload]), 4 * format.chips * rng.uniform(16, 20)
    t = (np.arange(int(start + 4.04 * frame.chips)) - start) / RATE
    hz = rng.uniform(-50, 50) + sign * (drift * t + settling * np.exp(-np.maximum(t, 0) / tau))
    x = evaluate(frame, t * RC * (1 + sign * ppm / 1e6)) * np.exp(2j * np.pi * np.cumsum(hz) / RATE)
    if doppler:
        angles, phases = rng.uniform(0, 2 * np.pi, (2, 16, 1))
        waves = np.exp(2j * np.pi * doppler * np.cos(angles) * t[::64] + 1j * phases)
        x *= np.interp(t, t[::64], waves.sum(axis=0) / 4)
    x *= np.sqrt(10 ** (ebn0_db / 10) * 256 / (4 * frame.chips))
    return payload, start, x + rng.normal(0, 0.5**0.5, 2 * x.size).view(complex)


def lost(count, ebn0_db, format=USUAL, **flaws):
    missing = 0
    for seed in range(count):
        payload, start, x = arrival(seed, ebn0_db, format, **flaws)
        receiver = BurstReceiver(format.sf, max_offset=300, diagnose=False)
        packets = list(receiver.stream([x]))
        missing += not packets
        for packet in packets:
            assert (packet.payload, receiver.tally.findings()) == (payload, [])
            assert len(packets) == 1 and packet.start_sample == pytest.approx(start, abs=2)
    return missing


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.verify)


# A coherent receiver loses a quarter of the first case and nearly all of the others. This one loses
# under 1 in 100, so that a loss in so few would be news.
@pytest.mark.parametrize(
    ("count", "ebn0_db", "format", "flaws"),
    [
        (8, 15, USUAL, {"doppler": 100}),
        (2, 8, USUAL, {"settling": 500, "tau": 0.01}),
        (2, 8, USUAL, {"settling": 500, "tau": 0.05}),
        (2, 30, USUAL, {"settling": 500, "tau": 0.03}),
        (2, 10, PacketFormat(7, "cim"), {"settling": 500, "tau": 0.03}),
        (2, 20, PacketFormat(7, "cim"), {"doppler": 100}),
        (2, 8, USUAL, {"ppm": 300}),
        (2, 8, USUAL, {"drift": 2e4}),
        slow(4, 8, PacketFormat(10), {"settling": 200, "tau": 0.05}),
        slow(4, 8, PacketFormat(10), {"drift": 300}),
        slow(4, 8, PacketFormat(10), {"ppm": 100}),
        slow(4, 25, PacketFormat(10), {"doppler": 10}),
        slow(2, 8, PacketFormat(12), {"drift": 20}),
    ],
)
def test_a_real_sender_is_received_once_and_with_no_complaint(count, ebn0_db, format, flaws):
    assert lost(count, ebn0_db, format, **flaws) == 0


def test_the_coherent_framing_alone_loses_a_settling_carrier(monkeypatch):
    monkeypatch.setattr(framing, "_noncoherent_locks", lambda *_: [])
    assert lost(3, 15, settling=500, tau=0.03) >= 2


def test_a_steady_sender_needs_no_differential_tracking(monkeypatch):
    monkeypatch.delattr(differential_tracking.DifferentialTracker, "step")
    payload, _, x = arrival(0, 10)
    assert [packet.payload for packet in receive(x[7000:], max_offset=300)] == [payload]


def test_a_drifting_packets_carrier_is_that_of_its_middle():
    (packet,) = receive(arrival(0, 20, drift=2e4)[2], max_offset=1000)
    assert packet.frequency_hz == pytest.approx(2e4 * USUAL.air_time(32, RC) / 2, abs=80)


def test_a_settling_packet_is_subtracted_well_enough_to_uncover_another():
    (loud, _, x), (faint, _, y) = arrival(0, 35, settling=500, tau=0.03), arrival(1, 15)
    size = min(x.size, y.size)
    found = receive(x[:size] + y[:size], max_offset=600)
    assert {packet.payload for packet in found} == {loud, faint}


@pytest.mark.parametrize("seed", range(2))
def test_nomas_near_user_gets_a_long_packet_with_no_code(seed):
    sent = [np.random.default_rng([seed, user]).bytes(254) for user in range(2)]
    x = transmit(sent, PacketFormat(5, "noma", "fast"), packet_bytes=254)
    assert [packet.payload for packet in receive(x, 5)] == sent


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-25, 1e9])
def test_a_spike_in_a_strong_packet_that_fails_overflows_nothing(scale):
    x = transmit(bytes(32), PacketFormat(5, code_rate="fast")) * np.float32(scale)
    x[8000:10_480], x[11_000] = x[:2480], 1e29
    receiver = BurstReceiver(5, max_offset=0, diagnose=False)
    assert not list(receiver.stream([x])) and receiver.tally.failed_crcs == 1


@pytest.mark.parametrize(("sfs", "elsewhere"), [([5], False), ([5, 6], True)])
def test_several_sfs_are_searched_in_other_threads(monkeypatch, sfs, elsewhere):
    threads = set()

    def push(self, samples, push=HadamardSearcher.push):
        threads.add(threading.current_thread())
        return push(self, samples)

    monkeypatch.setattr(HadamardSearcher, "push", push)
    (packet,) = receive(transmit(b"ok", PacketFormat(5)), sfs, max_offset=0)
    assert packet.payload == b"ok" and threads
    assert (threading.current_thread() not in threads) == elsewhere
