"""The whole receiver. Noise and offsets are made here, apart from the stream channel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from cpmss import InputError, modulate
from cpmss.packet import BurstReceiver, PacketFormat, Transmission, receive, transmit
from cpmss.packet.format.frame import HEADER_CODE, OPENING, Frame, _crc8
from cpmss.packet.format.interleaver import interleave
from cpmss.packet.transmitter import evaluate

RC = 125e3
SMALL = PacketFormat(5)


def burst(payload, format, ebn0_db, start, hz=0.0, drift=0.0, ppm=0.0, rate=4 * RC):
    """A packet from sample 0 on, at the level that suits noise of variance 1."""
    payloads = [payload] if isinstance(payload, bytes) else payload
    frame = Frame.of(format, payloads)
    t = (np.arange(int(start + frame.chips * rate / RC * 1.001)) - start) / rate
    x = evaluate(frame, t * RC * (1 + ppm / 1e6)) * np.exp(2j * np.pi * t * (hz + drift * t / 2))
    return x * np.sqrt(10 ** (ebn0_db / 10) * 8 * sum(map(len, payloads)) / np.vdot(x, x).real)


def scene(*bursts, seed=0, tail=3000):
    x = (
        np.random.default_rng(seed)
        .normal(0, 0.5**0.5, 2 * (max(map(len, bursts)) + tail))
        .view(complex)
    )
    for each in bursts:
        x[: each.size] += each
    return x


def run(samples, sf=5, **options):
    receiver = BurstReceiver(sf, diagnose=False, **options)
    packets = sorted(receiver.stream([samples]), key=lambda packet: packet.start_sample)
    return [packet.payload for packet in packets], receiver.tally


def failures(tally):
    return tally.failed_headers, tally.unknown_headers, tally.failed_crcs, tally.cut_off


def message(number, size=16):
    return np.random.default_rng(number).bytes(size)


def test_packets_at_the_sensitivity_target_are_received_and_measured():
    rng, errors = np.random.default_rng(0), []
    for seed in range(20):
        start, hz, ppm = rng.uniform(9e3, 2e4), rng.uniform(-RC / 4, RC / 4), rng.uniform(-40, 40)
        sent = burst(message(seed, 32), PacketFormat(), 4.5, start, hz, 100, ppm, 1.024e6)
        x = np.round((scene(sent, seed=seed) + 0.3) * 32)
        for p in receive(x, sample_rate=1.024e6):
            assert p.payload == message(seed, 32)
            errors.append((p.start_sample - start, p.frequency_hz - hz - 6.8, p.snr_db + 13.73))
    # Were 1% lost, two of 20 would be lost once in 60 seeds.
    assert len(errors) >= 19
    assert (np.abs(errors).max(axis=0) < (2, 3, 1.2)).all()


@pytest.mark.parametrize(
    ("format", "size", "ebn0_db", "offsets"),
    [
        (PacketFormat(5, "cim", "fast"), 20, 9, (-3e4, 100, 40)),
        (PacketFormat(5, code_rate="fast"), 1, 20, (0, 0, 0)),
        (PacketFormat(6, "cim"), 255, 5.5, (2e4, -100, -40)),
        (PacketFormat(6, "noma"), 32, 11, (1e4, 100, 40)),
        (PacketFormat(7, index_bits=3), 32, 6, (3.1e4, 100, -40)),
        (PacketFormat(8), 255, 5.5, (-3.1e4, 100, 40)),
        (PacketFormat(9, code_rate="fast"), 32, 7, (1.5e4, -100, -40)),
        pytest.param(PacketFormat(10), 32, 5.5, (7e3, 25, 20), marks=pytest.mark.verify),
        pytest.param(PacketFormat(11, "cim"), 32, 6.5, (-3e3, 6, 10), marks=pytest.mark.verify),
        (PacketFormat(12, "cim", "fast"), 32, 8, (-50, 1.5, 5)),
    ],
)
def test_the_header_tells_the_receiver_the_format(format, size, ebn0_db, offsets):
    sent = [message(user, size) for user in range(format.users)]
    x = scene(burst(sent, format, ebn0_db, 5000.3, *offsets))
    packets = receive(x, format.sf, max_offset=abs(offsets[0]))
    assert [(p.user, p.payload, p.format) for p in packets] == [
        (user, payload, format) for user, payload in enumerate(sent, 1)
    ]


def test_a_far_noma_user_gets_its_own_payload_and_the_other_is_counted():
    sent = [message(1, 32), message(2, 32)]
    found, tally = run(scene(burst(sent, PacketFormat(7, "noma"), 3.5, 5000)), 7)
    assert (found, tally.failed_crcs) == (sent[:1], 1)


@pytest.mark.parametrize(("ratio", "centre"), [(2, 0), (2.37, 0), (16.001, -6e5), (160, 7e6)])
def test_any_sample_rate_and_place_in_the_band(ratio, centre):
    sent = burst(message(0), SMALL, 9, 300 * ratio, centre + 2e4, rate=ratio * RC)
    (packet,) = receive(scene(sent), 5, sample_rate=ratio * RC, channel_offset=centre)
    assert packet.start_sample == pytest.approx(300 * ratio, abs=0.5 + ratio / 8)
    assert packet.frequency_hz == pytest.approx(2e4, abs=20)


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_a_clean_signal_at_any_scale_gives_each_packet_once(scale):
    data = message(0, 40)
    x = transmit(data, PacketFormat(6, "cim"), sample_rate=1.024e6, packet_bytes=16) * scale
    found, tally = run(x, 6, sample_rate=1.024e6)
    assert (b"".join(found), len(found), failures(tally)) == (data, 3, (0, 0, 0, 0))


def test_repeated_and_empty_payloads_are_all_reported():
    x = np.concatenate([transmit(bytes(30), SMALL, packet_bytes=10), transmit(b"", SMALL)])
    assert run(x)[0] == [bytes(10)] * 3 + [b""]


def train(levels):
    length = SMALL.symbols(16) * 124
    return [burst(message(n), SMALL, db, n * length, 7e3 * n - 2e4) for n, db in enumerate(levels)]


def test_back_to_back_packets_50_db_apart():
    found, tally = run(scene(*train([58, 8, 58, 58, 30, 8])))
    assert (found, failures(tally)) == ([message(n) for n in range(6)], (0, 0, 0, 0))


@pytest.mark.parametrize("stronger", [0, 20])
@pytest.mark.parametrize("start", [3000, 30_000.5, 40_000, 70_000])
def test_overlapping_packets_are_both_received(stronger, start):
    weak = burst(message(0, 32), PacketFormat(), 12, 30_000, 5e3)
    other = burst(message(1, 32), PacketFormat(), 12 + stronger, start, -8e3, ppm=30)
    found, tally = run(scene(weak, other), 7, max_offset=1e4)
    assert (sorted(found), failures(tally)) == (
        sorted(message(n, 32) for n in (0, 1)),
        (0, 0, 0, 0),
    )


def test_several_sfs_at_once_even_under_a_strong_packet():
    plan = [(6, 35, 1000), (8, 10, 9000), (5, 12, 20_000)]
    x = scene(*(burst(message(sf), PacketFormat(sf), db, start, 2e3) for sf, db, start in plan))
    assert [(p.sf, p.payload) for p in receive(x, [5, 6, 8], max_offset=3e3)] == [
        (sf, message(sf)) for sf, _, _ in plan
    ]


def test_an_echo_is_not_a_second_packet():
    x = scene(burst(message(0), SMALL, 30, 1000), burst(message(0), SMALL, 26, 1030))
    assert run(x)[0] == [message(0)]


def test_a_tone_and_a_burst_far_above_the_packet_are_survived():
    x = scene(burst(message(0, 32), PacketFormat(), 9, 5000, -1e4))
    x += 10 * np.exp(0.11j * np.arange(x.size))
    x[30_000:40_000] += 100 * scene(np.zeros(7000), seed=1)
    assert run(x, 7)[0] == [message(0, 32)]


def test_bursts_do_not_spoil_the_subtraction_that_uncovers_a_weak_packet():
    x = scene(burst(message(0), SMALL, 35, 1000, 9e3), burst(message(1), SMALL, 14, 2500))
    for start in range(6000, 14_000, 2000):
        x[start : start + 200] += 1000 * scene(np.zeros(200), seed=start, tail=0)
    assert run(x)[0] == [message(0), message(1)]


def test_an_fsk_radio_with_a_filter_and_a_wrong_deviation_is_received():
    chips = np.unpackbits(np.frombuffer(next(Transmission(message(0)).chips()), np.uint8))
    gauss = np.exp(-2 * (np.pi * 0.5 * np.arange(-6, 7) / 4) ** 2 / np.log(2))
    steps = lfilter(gauss / gauss.sum(), 1, np.repeat(1.0 - 2 * chips, 4)) * np.pi * 0.51 / 4
    sent = np.exp(1j * np.cumsum(steps)) * np.sqrt(10**0.8 * 128 / steps.size)
    assert run(scene(sent), 7)[0] == [message(0)]


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.lists(st.integers(0, 90_000), max_size=30))
def test_how_the_stream_is_cut_changes_nothing(cuts):
    x = scene(*train([9, 40, 9]))
    options = {"sample_rate": 500_001, "channel_offset": 100}
    pieces = np.split(x, sorted([1, 2, 2, *cuts]))
    whole, cut = BurstReceiver(5, **options), BurstReceiver(5, **options)
    assert list(cut.stream(pieces)) == list(whole.stream([x]))
    assert cut.tally == whole.tally and whole.tally.packets == 3


SECOND = SMALL.symbols(16) * 124
HEADER = slice(SECOND + 20 * 124, SECOND + 35 * 124)


def overwritten(x, where, value):
    x[where] = value
    return x


def with_header(x, fields):
    symbols = [*OPENING, *interleave(HEADER_CODE.encode(fields + bytes([_crc8(fields)])))]
    return overwritten(x, slice(SECOND, HEADER.stop), modulate(SMALL.waveform(), symbols))


@pytest.mark.parametrize("ebn0_db", [12, 40])
@pytest.mark.parametrize(
    ("spoil", "kept", "counts"),
    [
        (lambda x: overwritten(x, HEADER, 0), [0, 2], (1, 0, 0, 0)),
        (lambda x: with_header(x, b"\x80\x10"), [0, 2], (0, 1, 0, 0)),
        (lambda x: with_header(x, b"\x40\x30"), [0, 2], (0, 0, 1, 0)),
        (lambda x: np.delete(x, slice(SECOND + 6000, SECOND + 9001)), [0, 2], (0, 0, 1, 0)),
        (lambda x: overwritten(x, slice(HEADER.stop, 2 * SECOND), np.nan), [0, 2], (0, 0, 1, 0)),
        (lambda x: overwritten(x, slice(None, None, 5001), np.inf), [0, 1, 2], (0, 0, 0, 0)),
        (lambda x: overwritten(x, SECOND + 7000, 1e20), [0, 1, 2], (0, 0, 0, 0)),
        (lambda x: x[: SECOND + 6000], [0], (0, 0, 0, 1)),
        (lambda x: x[: SECOND + 2900], [0], (0, 0, 0, 1)),
        (lambda x: x[7000:], [1, 2], (0, 0, 0, 0)),
    ],
)
def test_damage_costs_one_packet_and_is_counted(spoil, kept, counts, ebn0_db):
    found, tally = run(spoil(scene(*train([ebn0_db] * 3))))
    assert (found, failures(tally)) == ([message(n) for n in kept], counts)


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 255), st.integers(0, 12), st.integers(0, 2**32 - 1), st.integers(0, 110))
def test_any_header_before_any_symbols_gives_no_packet_and_spares_the_next(
    mode, length, seed, count
):
    fields = bytes([mode & 0x78 if mode % 2 else mode, length])
    header = interleave(HEADER_CODE.encode(fields + bytes([_crc8(fields)])))
    symbols = [*OPENING, *header, *np.random.default_rng(seed).integers(0, 8, 60)][:count]
    x = np.concatenate([modulate(SMALL.waveform(), np.array(symbols, int)), transmit(b"ok", SMALL)])
    assert run(x, max_offset=2e3)[0] == [b"ok"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, 1 + 1j, np.nan, 1e38, 1e300, 1e-44])
@pytest.mark.parametrize("size", [0, 1, 20_000])
def test_streams_with_nothing_in_them(value, size):
    assert receive(np.full(size, value, complex), 5) == []


def test_bad_arguments_are_refused():
    for samples in (np.zeros(9), np.zeros((2, 9), complex), "text"):
        with pytest.raises(InputError, match="one row of complex"):
            receive(samples)
    for options in ({"sf": []}, {"sf": "7"}, {"max_offset": -1}, {"sample_rate": 1e5}):
        with pytest.raises(InputError):
            BurstReceiver(**options)
    receiver = BurstReceiver(5)
    receiver.finish()
    with pytest.raises(InputError, match="finished"):
        receiver.push(np.zeros(9, complex))
