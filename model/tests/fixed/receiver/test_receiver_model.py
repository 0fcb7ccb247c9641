"""The receiver core's model, against the transmitter, closed forms and the floating-point code."""

from dataclasses import replace

import numpy as np
import pytest

from cpmss import InputError, StreamChannel
from cpmss.fixed.front_end import FrontEndSettings
from cpmss.fixed.receiver.core import BitTrueReceiver
from cpmss.fixed.receiver.decoder import viterbi
from cpmss.fixed.receiver.demodulator import angle
from cpmss.fixed.receiver.limiter import BitTrueLimiter
from cpmss.fixed.receiver.notch import BitTrueNotch
from cpmss.fixed.receiver.spec import BODIES, NOTCH_LAG, STATE_BITS, ReceiverSpec
from cpmss.fixed.receiver.words import Closing, parse, split_transfers
from cpmss.packet import PacketFormat, transmit
from cpmss.packet.format.frame import BODY_START, RATES, SCHEMES
from cpmss.packet.format.generators import BODY_CODES, HEADER_CODE

CHIP_RATE = 125e3


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def radio(sent, snr_db, rng, rate=4 * CHIP_RATE, **channel):
    samples = StreamChannel(dc=0.1, bits=8, **channel).apply(
        sent, rate, snr_db, rng, bandwidth=CHIP_RATE
    )
    return np.rint(samples.view(np.float32) * 32000).astype(np.int16).reshape(-1, 2)


def received(spec, samples, settings=None):
    settings = settings or spec.settings(max_offset=4 / 2**spec.sf)
    model = BitTrueReceiver(spec, settings)
    words = model.receive(np.pad(samples, ((0, spec.tail(settings)), (0, 0))))
    return parse(words, spec.sf)[0], model.counts


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "sf", [5, *(pytest.param(sf, marks=pytest.mark.verify) for sf in range(6, 11))]
)
def test_every_mode_and_codebook_is_received(sf, scheme, rate, rng):
    formats = [PacketFormat(sf, scheme, rate, bits) for bits in range(3, sf - 1)]
    payloads = [[rng.bytes(n + user) for user in range(f.users)] for n, f in enumerate(formats)]
    sent = np.concatenate([transmit(*each) for each in zip(payloads, formats, strict=True)])
    samples = radio(sent, 24 - 3 * sf, rng, carrier_offset=300, clock_ppm=20)
    packets, counts = received(ReceiverSpec(sf), samples)
    assert [(p.payload, p.format, p.user) for p in packets] == [
        (payload, format, user)
        for format, each in zip(formats, payloads, strict=True)
        for user, payload in enumerate(each, 1)
    ]
    assert counts["packets"] == len(packets) and not counts["failed_crcs"]


def test_a_packets_time_carrier_and_snr_are_those_of_the_channel(rng):
    spec, rate, payload = ReceiverSpec(7), 1.024e6, rng.bytes(8)
    settings = spec.settings(FrontEndSettings.of(rate, CHIP_RATE, offset=200e3))
    sent = transmit(payload, sample_rate=rate)
    samples = radio(sent, -6, rng, rate, delay=0.0123, carrier_offset=200e3 - 23_456)
    (packet,), _ = received(spec, samples, settings)
    assert (packet.payload, packet.symbols) == (payload, PacketFormat().symbols(8))
    assert settings.front_end.input_index(packet.time) == pytest.approx(0.0123 * rate, abs=4)
    assert packet.carrier * CHIP_RATE == pytest.approx(-23_456, abs=10)
    # Fifteen symbols at an Es/N0 of 15 dB measure it to about 0.5 dB.
    assert packet.snr_db == pytest.approx(-6, abs=1.5)


@pytest.mark.parametrize("snr_db", [-5, 10, 40])
def test_a_strong_packet_comes_out_once_and_fails_nothing(snr_db, rng):
    spec = ReceiverSpec(7)
    samples = radio(transmit(b"once"), snr_db, rng, delay=0.015, carrier_offset=7e3)
    packets, counts = received(spec, samples, spec.settings())
    assert [p.payload for p in packets] == [b"once"]
    assert counts["failed_headers"] == counts["failed_crcs"] == counts["no_demodulator"] == 0


def test_silence_and_tones_between_packets_count_as_no_damage(rng):
    tone = np.exp(2j * np.pi * np.cumsum(np.repeat([0.013, -0.07], 5000)))
    parts = (np.concatenate([transmit(b"a", PacketFormat(5)), gap]) for gap in (0 * tone, tone))
    samples = np.rint(100 * np.concatenate([*parts]).astype(complex).view(float)).reshape(-1, 2)
    _, counts = received(ReceiverSpec(5), samples.astype(np.int16) << 8, ReceiverSpec(5).settings())
    assert counts["packets"] == 2 and counts["failed_headers"] == counts["unknown_headers"] == 0


def test_a_packet_is_received_25_db_under_narrow_fsk(rng):
    """The spreading alone gains 21 dB, and a symbol needs about 8 of them."""
    sent = np.pad(transmit(b"under"), 2000)
    steps = 0.01 + 0.005 * rng.choice([-1, 1], sent.size).repeat(100)[: sent.size]
    both = sent + 10 ** (25 / 20) * np.exp(2j * np.pi * np.cumsum(steps))
    samples = np.rint(1000 * both.view(float)).astype(np.int16).reshape(-1, 2)
    assert [p.payload for p in received(ReceiverSpec(7), samples)[0]] == [b"under"]


@pytest.mark.parametrize("seed", range(8))
def test_a_fade_late_in_the_preamble_loses_no_packet(seed):
    """The search's sums still remember the sidelobes of the strong part."""
    spec, sent = ReceiverSpec(7), transmit(b"fade")
    sent[9 * spec.period :] *= 0.12
    sent[13 * spec.period :] *= -1
    sent[12 * spec.period : 14 * spec.period] *= 0.2
    late = np.pad(sent, (14 * spec.period + 77, 0))
    samples = radio(late, 10, np.random.default_rng(seed), carrier_offset=100)
    assert [p.payload for p in received(spec, samples, spec.settings())[0]] == [b"fade"]


def test_nomas_weak_user_needs_no_code(rng):
    """In an eighth of its symbols both users send one codeword, which the limiter flattens."""
    payloads = [rng.bytes(100), rng.bytes(100)]
    samples = radio(transmit(payloads, PacketFormat(5, "noma", "fast")), 25, rng)
    assert [p.payload for p in received(ReceiverSpec(5), samples)[0]] == payloads


def test_cuts_change_only_the_closing_words(rng):
    spec = ReceiverSpec(5)
    samples = radio(transmit(rng.bytes(20), PacketFormat(5), packet_bytes=10), 0, rng)
    settings = spec.settings(transfer_symbols=50)
    samples = np.pad(samples, ((0, spec.tail(settings)), (0, 0)))
    whole, model = BitTrueReceiver(spec, settings), BitTrueReceiver(spec, settings)
    words = whole.receive(samples, last=False)
    packets, closings = parse(words, 5)
    assert len(packets) == 2 and closings == [
        Closing(False, 1),
        Closing(False, 0),
        Closing(False, 1),
    ]
    assert all(len(part) <= spec.most_words(50) for part in split_transfers(words))
    parts = [
        model.receive(part) for part in np.split(samples, [0, 1, 2, 500, *range(900, 20000, 3001)])
    ]
    assert parse(np.concatenate(parts), 5)[0] == packets and model.counts == whole.counts
    assert all([c.answers for c in parse(part, 5)[1]] == [True] for part in parts)
    with pytest.raises(InputError, match="end inside a packet"):
        parse(words[:3], 5)


def test_the_tail_brings_out_a_packet_wherever_it_ends(rng):
    spec, sent = ReceiverSpec(5), transmit(b"", PacketFormat(5))
    for delay in (0, 1, 60, 120, 121, 122, 123):
        packets, _ = received(spec, radio(np.pad(sent, (delay, 0)), 10, rng))
        assert [abs(p.time - delay) <= 1 for p in packets] == [True]


def test_the_pool_holds_four_of_the_longest_up_to_sf_7_and_always_one():
    for sf in range(5, 11):
        formats = (
            PacketFormat(sf, s, r, b) for s in SCHEMES for r in RATES for b in range(3, sf - 1)
        )
        longest = max((f.symbols(255) - BODY_START) << f.index_bits for f in formats)
        assert ReceiverSpec(sf).part_entries * (1 if sf <= 7 else BODIES) >= longest


@pytest.mark.parametrize(
    "code", [HEADER_CODE, BODY_CODES[3][1], BODY_CODES[5][0], BODY_CODES[6][1]]
)
def test_the_two_paths_are_the_two_cheapest(code, rng):
    """Of a short block with no padding. With full memory the bounds meet."""
    size = next(n for n in (3, 2, 1) if (8 * n + code.memory) % code.step_bits == 0)
    steps, ending = code.steps(size), 2 ** (STATE_BITS - code.memory)
    for _ in range(5):
        costs = rng.integers(8, 32, (steps, 2 ** max(code.generator).bit_length()))
        costs[np.arange(steps), code.encode(rng.bytes(size))] -= 8
        best, turn = viterbi(code, costs, size)
        second = viterbi(code, costs, size, turn)[0]
        ranked = list(code.decode(-1.0 * costs, size, 32))
        alike = [
            b
            for b in ranked
            if (int.from_bytes(b, "big") - int.from_bytes(best, "big")) % ending == 0
        ]
        first, ours, cheapest, runner_up, bound = (
            costs[np.arange(steps), code.encode(block)].sum()
            for block in (best, second, *ranked[:2], alike[1])
        )
        assert first == cheapest and runner_up <= ours <= bound and best != second


@pytest.mark.parametrize("turn", [0, 0.013, 0.125, -0.21])
def test_the_notch_takes_out_a_tone(turn):
    """Octants can put its angle an eighth of π out, and it then leaves 1 - cos of that."""
    tone = np.rint(20_000 * np.exp(2j * np.pi * turn * np.arange(2000)).view(float)).reshape(-1, 2)
    left = BitTrueNotch().push(tone.astype(np.int16))[200:] @ [1, 1j]
    assert np.abs(left).max() < 20_000 * (1 - np.cos(np.pi / 8))


def test_the_notch_only_delays_noise_and_a_packet(rng):
    sent = 9000 * transmit(rng.bytes(8)).astype(complex).view(float).reshape(-1, 2)
    samples = np.concatenate([rng.normal(0, 3000, (9000, 2)), sent]).astype(np.int16)
    assert np.array_equal(BitTrueNotch().push(samples)[NOTCH_LAG:], samples[:-NOTCH_LAG])


@pytest.mark.parametrize("level", [3, 100, 9000])
def test_the_limiter_brings_noise_to_one_level(level, rng):
    samples = np.rint(rng.normal(0, level, (20_000, 2))).clip(-32768, 32767)
    limited = BitTrueLimiter().push(samples)[64:]
    assert limited.std() == pytest.approx(2.6, rel=0.03)
    assert np.corrcoef(limited.ravel(), samples[64:].ravel())[0, 1] > 0.985


def test_the_angle_is_within_half_a_degree():
    for turn in np.linspace(-0.499, 0.499, 333):
        point = 1000 * np.exp(2j * np.pi * turn)
        assert angle(round(point.real), round(point.imag)) / 2**16 == pytest.approx(
            turn, abs=1.5e-3
        )


def test_bad_parameters_are_refused():
    with pytest.raises(InputError, match="sf"):
        ReceiverSpec(11)
    with pytest.raises(InputError, match="transfer_symbols"):
        replace(ReceiverSpec().settings(), transfer_symbols=2**16)
