"""The search, and the tolerances that its interface promises to another searcher."""

import numpy as np
import pytest
from scipy.linalg import hadamard

from cpmss import StreamChannel, Waveform, modulate, templates
from cpmss.packet import PacketFormat, receive, transmit
from cpmss.packet.receiver.history import History
from cpmss.packet.receiver.search import FALSE_RATE, Candidate, HadamardSearcher
from cpmss.packet.receiver.shifts import carrier_matrices, spread, transform_at
from cpmss.packet.receiver.tracking import Track, despread


def noise(count):
    return np.random.default_rng(0).normal(0, 0.5**0.5, 2 * count).astype("f4").view("c8")


@pytest.mark.parametrize("sf", [5, 7, 10])
def test_a_candidate_lies_on_a_symbol_start_of_the_last_period(sf):
    period, frequency = 4 * (2**sf - 1), 3 / 2 ** (sf + 1)
    x = np.concatenate([np.zeros(42), modulate(Waveform(sf, 3), np.zeros(17, int))])
    x = (x * np.exp(2j * np.pi * frequency / 4 * np.arange(x.size))).astype("c8")
    searcher = HadamardSearcher(sf, 2 * frequency)
    best = max(searcher.push(x), key=lambda candidate: candidate.strength)
    assert best[:2] == (15 * period + 42, frequency)
    searcher.finish()
    assert best in [c for piece in np.array_split(x, 7) for c in searcher.push(piece)]


@pytest.mark.parametrize(("sf", "bins"), [(5, 1), (7, 33), (9, 8), (11, 3)])
def test_the_transform_at_many_carriers_equals_the_plain_product(sf, bins):
    rows, rotations = np.split(noise((6 + bins) * 2**sf).reshape(-1, 2**sf), [6])
    plain = hadamard(2**sf, float) @ (rows[:, :, None] * rotations.T)
    fast = transform_at(spread(rows), carrier_matrices(rotations))
    # Each stage rounds to float32, and a sum has a size of about the root of its length.
    assert np.abs(fast - plain).max() < 1e-5 * 2 ** (sf / 2)


def test_noise_gives_about_the_stated_rate_of_candidates():
    count = len(HadamardSearcher(6, 0.1).push(noise(4000 * 252)))
    assert 1 / 3 < count / (4000 * FALSE_RATE) < 1.5


def test_despreading_equals_the_product_with_the_templates():
    waveform, history = Waveform(7, 5), History(1.0)
    history.append(noise(20_000))
    history.closed = True
    rows = history.conditioned(1016, 1016 + 30 * 508).reshape(30, 508)
    plain = rows @ templates(waveform).conj().T * 1j ** np.arange(30)[:, None]
    fast = despread(history, Track(7, 1016, 0), 30, 32).correlations
    # They differ in the half pulse at each end of a symbol, and in a scale for each symbol.
    assert abs(np.vdot(plain, fast)) / np.linalg.norm(plain) / np.linalg.norm(fast) > 0.99


class Rough:
    """Gives one candidate, at the edges of what is allowed, and as late as it may."""

    latency = 100_000

    def __init__(self, candidate):
        self.held, self.seen = [candidate], 0

    def push(self, samples):
        self.seen += samples.size
        return self.finish() if self.held and self.seen > self.held[0].time + self.latency else []

    def finish(self):
        held, self.held = self.held, []
        return held


@pytest.mark.parametrize("symbols", [-1, 28])
@pytest.mark.parametrize(("chips", "rates"), [(0.5, 0), (0, -0.5), (-0.5, 0.5)])
def test_framing_makes_up_for_a_rough_searcher(symbols, chips, rates):
    channel = StreamChannel(delay=0.01, carrier_offset=1e4, clock_ppm=40)
    x = channel.apply(transmit(b"rough", PacketFormat(7)), 5e5, -9, bandwidth=125e3, tail=0.3)
    candidate = Candidate(5000 + 508 * symbols + 4 * chips, 0.08 + rates / 127, 1)
    (packet,) = receive(x, searcher=lambda sf, offset: Rough(candidate))
    assert packet.payload == b"rough" and abs(packet.start_sample - 5000) <= 1
