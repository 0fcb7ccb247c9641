"""Each compiled kernel against its NumPy version, and the receiver with and without them."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from cpmss import StreamChannel, kernels
from cpmss.packet import BurstReceiver, PacketFormat, transmit
from cpmss.packet.format.frame import Frame
from cpmss.packet.format.generators import BODY_CODES, HEADER_CODE
from cpmss.packet.receiver.band_monitor import BandMonitor
from cpmss.packet.receiver.cancellation import cancel, replica
from cpmss.packet.receiver.conditioning import condition
from cpmss.packet.receiver.history import History
from cpmss.packet.receiver.search import software_searcher
from cpmss.packet.receiver.tracking import Track, despread
from cpmss.waveform.resampling import Resampler


@pytest.fixture
def both(monkeypatch):
    """What a function gives with the kernels, and without."""

    def run(function):
        monkeypatch.delenv("CPMSS_KERNELS", raising=False)
        assert kernels.in_use()
        fast = function()
        monkeypatch.setenv("CPMSS_KERNELS", "0")
        assert not kernels.in_use()
        return fast, function()

    return run


def noise(count):
    return np.random.default_rng(count).standard_normal(2 * count, np.float32).view(np.complex64)


def close(fast, plain, error=1e-4):
    return fast.shape == plain.shape and np.abs(fast - plain).max() < error * np.abs(plain).max()


@pytest.mark.parametrize("step", [0.5, 0.5925, 2.048, 41.3])
def test_resampling(both, step):
    def run():
        resampler = Resampler(step, 0.24 / max(step, 1), fast=True)
        pieces = [resampler.push(piece) for piece in np.split(noise(30_000), [1, 9000])]
        return np.concatenate([*pieces, resampler.finish()])

    assert close(*both(run))


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
@pytest.mark.parametrize("passband", [0.77, 1.25])
def test_conditioning(both, scale, passband):
    x = noise(8704) + 30 * np.exp(0.3j * np.arange(8704), dtype=np.complex64)
    x[3000:3300] *= 100
    x[6000:7000] = 0
    fast, plain = both(partial(condition, x * np.float32(scale), passband))
    # Where a frame fades into silence, rounding errors are all that is left.
    heard = np.r_[:5600, 6900:8192]
    assert close(fast[0][heard], plain[0][heard], 1e-3) and not fast[0][6100:6400].any()
    assert close(fast[1][heard // 16], plain[1][heard // 16], 1e-3)


@pytest.mark.parametrize("ratio", [2, 2.37, 160])
def test_the_differential_products(both, ratio):
    def run():
        monitor = BandMonitor(ratio, ())
        for piece in np.split(noise(20_000), [7, 9000]):
            monitor.push(piece)
        return monitor.products(2, 240)

    assert close(*both(run))


@pytest.mark.parametrize(
    ("sf", "reach", "dwell"), [(5, 0.5, 4), (6, 0, 1), (7, 0.25, 4), (8, 0.07, 1), (11, 1e-3, 4)]
)
def test_the_search(both, sf, reach, dwell):
    sent = transmit(b"", PacketFormat(sf))[: 96 * 2**sf]
    x = np.pad(sent * np.exp(1j * reach * np.arange(sent.size)), (77, 0)).astype(np.complex64)
    x += noise(x.size) * 2 ** (sf / 2 - 3)
    fast, plain = both(lambda: software_searcher(sf, reach, dwell).push(x))
    assert len(plain) >= 2 and np.allclose(fast, plain, rtol=1e-4, atol=0)


@pytest.mark.parametrize(("sf", "count"), [(5, 1), (7, 49), (12, 17)])
def test_despreading(both, sf, count):
    history, track = History(1.0), Track(sf, 100.3, 0.02, 1e-4, 1e-9)
    history.append(noise(int(track.time(count))))
    history.closed = True
    fast, plain = both(partial(despread, history, track, count, 2 ** (sf - 2)))
    # The kernel advances the carrier's phasor from chip to chip, and each step is rounded.
    assert close(fast.correlations, plain.correlations, 1e-3)
    assert close(fast.late_minus_early, plain.late_minus_early, 1e-3)


@pytest.mark.parametrize("scheme", ["im", "cim", "noma"])
def test_a_packets_replica_and_its_subtraction(both, scheme):
    format = PacketFormat(5, scheme)
    frame = Frame.of(format, [b"near", b"far"][: format.users])
    phase_residual = np.cumsum(np.linspace(0, 0.02, frame.symbols.shape[1] + 1))
    track = Track(5, 100.3, 0.02, 1e-3, 1e-8, phase_residual)
    size = int(track.time(phase_residual.size + 1))
    fast, plain = both(partial(replica, track, frame, 0, size))
    # The kernel draws the carrier's phase as straight lines.
    assert close(fast, plain, 2e-3)

    def left():
        history = History(1.0)
        history.append(plain + 0.5j * np.roll(plain, 2) + 0.3 * noise(size))
        return cancel(history, track, frame), history.plain(0, size)

    fast, plain = both(left)
    assert fast[0] == pytest.approx(plain[0], abs=0.01) and close(fast[1], plain[1], 1e-2)
    assert np.std(fast[1]) == pytest.approx(0.3 * 2**0.5, rel=0.05)


@pytest.mark.parametrize("code", [HEADER_CODE, *BODY_CODES[3], *BODY_CODES[5], BODY_CODES[9][1]])
def test_the_list_decoder(both, code):
    symbols = 2 ** max(code.generator).bit_length()
    metrics = np.random.default_rng(0).standard_normal((code.steps(7), symbols))
    fast, plain = both(lambda: list(code.decode(metrics, 7, 20)))
    assert fast == plain


def test_both_receivers_find_the_same_packets_at_the_edge_of_sensitivity(both):
    data = np.random.default_rng(0).bytes(96)
    sent = [transmit(data, PacketFormat(sf), sample_rate=6e5, packet_bytes=8) for sf in (5, 6)]
    x = np.pad(sent[0], (0, sent[1].size - sent[0].size)) * 10**0.15 + sent[1]
    x = StreamChannel(carrier_offset=4e3, bits=8).apply(x, 6e5, -13.5, bandwidth=125e3)

    def run():
        receiver = BurstReceiver([5, 6], sample_rate=6e5, max_offset=5e3)
        return [(p.payload, p.start_sample) for p in receiver.stream([x])]

    fast, plain = both(run)
    assert fast == plain and 3 < len(plain) < 24


def test_without_numba_the_receiver_runs_on_numpy():
    program = (
        "import sys; sys.modules['numba'] = None; from cpmss import kernels, packet as p;"
        "print(kernels.in_use(), p.receive(p.transmit(b'ok'))[0].text)"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"False", b"ok"]
