"""Streams that slip, senders in the wrong place, devices that fail, and runs without end."""

import gc
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from cpmss import Core, DeviceError, InputError, ModelModem, SearcherSpec, StreamChannel
from cpmss.packet import BurstReceiver, PacketFormat, Tally, receive, transmit
from cpmss.packet.receiver import band_monitor, history, listener, spurious
from cpmss.packet.receiver.search import HadamardSearcher

RC = 125e3
HOLDERS = (list, dict, tuple, set)
SENT = [bytes([number]) * 6 for number in range(6)]


def air(sf, rate, hz, snr_db, count=3, **flaws):
    """Packets in slots of equal length, each with noise alone in its first sixth."""
    bursts = [transmit(payload, PacketFormat(sf), sample_rate=rate) for payload in SENT[:count]]
    x = np.concatenate([np.pad(burst, (burst.size // 5, 0)) for burst in bursts])
    channel = StreamChannel(carrier_offset=hz, **flaws)
    return channel.apply(x, rate, snr_db, bandwidth=RC, tail=0.002)


def slipped(x, *shares):
    parts = np.delete(x.view(np.float32), [int(2 * x.size * share) for share in shares])
    return parts[: parts.size // 2 * 2].view(np.complex64)


def listen(x, sf, rate, **options):
    receiver = BurstReceiver(sf, sample_rate=rate, **options)
    return [packet.payload for packet in receiver.stream([x])], receiver.tally


def model(sf=5):
    return ModelModem(Core(searcher=SearcherSpec(sf)))


@pytest.mark.parametrize(
    ("sf", "rate", "centre", "snr_db"),
    [(5, 1.024e6, 0, 0), (5, 250e3, 0, 20), (6, 1e6, -2e5, 25), (7, 6e5, 0, -9)],
)
def test_each_slip_between_packets_is_mended_and_counted(sf, rate, centre, snr_db):
    x = slipped(air(sf, rate, centre + 9e3, snr_db, 6), 2.05 / 6, 4.05 / 6)
    found, tally = listen(x, sf, rate, channel_offset=centre, max_offset=1e4)
    assert (found, tally.slips) == (SENT, 2)
    assert ["lost byte" in each for each in tally.findings()] == [True]


def test_a_slip_within_a_packet_late_in_a_run_costs_that_packet():
    x = np.concatenate([air(5, 5e5, 0, 0, 1), np.zeros(300_000, np.complex64), air(5, 5e5, 0, 0)])
    x = slipped(x, 1 - 1.4 * air(5, 5e5, 0, 0, 1).size / x.size)
    found, tally = listen(x, [5, 6], 5e5, max_offset=2e3)
    assert (found, tally.slips) == ([SENT[0], SENT[0], SENT[2]], 1)


@pytest.mark.parametrize(("rate", "centre"), [(5e5, 0), (1.024e6, 3e5)])
def test_a_slip_before_any_packet_is_told_from_swapped_i_and_q(rate, centre):
    x = air(5, rate, centre - 2e4, 10)
    found, tally = listen(slipped(x, 0), 5, rate, channel_offset=centre)
    assert (found, tally.slips, tally.swapped) == (SENT[:3], 1, 0)
    found, tally = listen(x.conj(), 5, rate, channel_offset=centre)
    assert (found, tally.slips, tally.swapped) == ([], 0, 3)
    found, tally = listen(slipped(x.conj(), 0.35), 5, rate, channel_offset=centre, swap_iq=True)
    assert (found, tally.slips) == (SENT[:3], 1)


def test_a_radios_image_of_a_strong_packet_is_no_slip():
    found, tally = listen(air(5, 5e5, 2e4, 45, iq_gain_db=1, iq_phase=5), 5, 5e5)
    assert (found, tally.findings()) == (SENT[:3], [])


def test_with_a_searcher_core_a_strong_packet_shows_the_slip():
    found, tally = listen(slipped(air(5, 1.024e6, 9e3, 10, 6), 0.26), 5, 1.024e6, modem=model())
    assert found[0] == SENT[0] and found[-2:] == SENT[4:] and tally.slips == 1


@pytest.mark.parametrize(
    ("sf", "rate", "hz", "snr_db"),
    [(5, 1.024e6, 55e3, 15), (7, 3e5, -40e3, 0), (6, 2.048e6, 70e3, 30), (9, 3e5, 20e3, 0)],
)
def test_a_carrier_out_of_range_is_named_with_an_option_that_finds_it(sf, rate, hz, snr_db):
    x = air(sf, rate, hz, snr_db, 1)
    found, tally = listen(x, sf, rate)
    (said,) = tally.findings()
    assert not found and tally.stray_hz == pytest.approx(hz, abs=RC / 2**sf / 8)
    assert f"--channel-offset {tally.stray_hz}" in said and ("--max-offset" in said) == (hz < 6e4)
    wider = {"max_offset": tally.stray_max_offset}
    options = wider if "--max-offset" in said else {"channel_offset": tally.stray_hz}
    assert [p.payload for p in receive(x, sf, sample_rate=rate, **options)] == SENT[:1]


@pytest.mark.parametrize(("sf", "error"), [(6, 1e-2), (7, -8e-3), (8, 4e-3)])
def test_a_rate_that_is_off_is_measured(sf, error):
    found, tally = listen(air(sf, 6e5, 900, 15, 2), sf, 6e5 / (1 + error), max_offset=2e3)
    (said,) = tally.findings()
    assert not found and tally.off_rate_ppm == pytest.approx(error * 1e6, rel=0.1)
    assert f"{'higher' if error > 0 else 'lower'} than --sample-rate" in said


@pytest.mark.parametrize(
    ("hz", "snr_db", "flaws"),
    [
        (62.5e3, 5, {}),
        (125e3, 30, {}),
        (250e3, 35, {}),
        (-500e3, 65, {}),
        (-300e3, 40, {"iq_gain_db": 1}),
    ],
    ids=["mirror", "first sidelobes", "later sidelobes", "alias", "image"],
)
@pytest.mark.parametrize("swap", [False, True])
def test_a_sender_in_another_channel_is_no_packet_in_this_one(hz, snr_db, flaws, swap):
    x, centre = air(5, 2e6, hz, snr_db, 2, **flaws), -hz if flaws else 0
    found, tally = listen(x, 5, 2e6, channel_offset=centre, swap_iq=swap)
    assert (found, tally.swapped, tally.slips) == ([], 0, 0)
    assert tally.out_of_range + tally.neighbours == 2


def scene(seed, *senders, rate=1e6):
    """In noise, senders that each have samples, a start, a carrier and an SNR."""
    x = np.zeros(max(start + burst.size for burst, start, *_ in senders) + 5000, complex)
    for burst, start, hz, snr_db in senders:
        shifted = burst * np.exp(2j * np.pi * hz / rate * np.arange(burst.size))
        x[start:][: burst.size] += shifted * (10 ** (snr_db / 10) * RC / rate) ** 0.5
    return x + np.random.default_rng(seed).normal(size=(x.size, 2)) @ [1, 1j] / 2**0.5


@pytest.mark.parametrize(
    ("sf", "reach", "hz", "snr_db", "start", "on_device"),
    [
        (7, 8e3, 150e3, 60, 5000, False),
        (7, 8e3, 73e3, 30, 2000, False),
        (7, 2e3, -159e3, 60, 6000, False),
        (7, 8e3, -158e3, 60, 1000, True),
        (8, 8e3, -35e3, 45, 8000, True),
    ],
)
def test_a_narrow_search_takes_no_sidelobe_for_a_packet(
    sf, reach, hz, snr_db, start, on_device, monkeypatch
):
    x = scene(1, (transmit(b"next door", PacketFormat(sf), sample_rate=1e6), start, hz, snr_db))
    options = {"max_offset": reach, "modem": model(sf) if on_device else None}
    assert receive(x, sf, sample_rate=1e6, **options) == []
    # It did decode, at a wrong delay.
    monkeypatch.setattr(spurious, "_SIDELOBE", 0)
    assert [p.payload for p in receive(x, sf, sample_rate=1e6, **options)] == [b"next door"]


@pytest.mark.parametrize("over_db", [30, 55])
def test_a_weak_packet_is_not_rejected_for_a_strong_tone_elsewhere(over_db):
    own = transmit(b"weak", PacketFormat(6), sample_rate=1e6)
    x = scene(2, (own, 9000, 0, -7), (np.ones(own.size + 9000), 0, 300e3, over_db - 7))
    assert listen(x, 6, 1e6, max_offset=2e3)[0] == [b"weak"]


def test_a_clear_packet_is_not_rejected_for_a_neighbour_with_the_same_bytes():
    both = transmit(b"all is well", PacketFormat(6), sample_rate=1e6)
    x = scene(3, (both, 9000, 0, 5), (both, 9200, 375e3, 30))
    assert listen(x, 6, 1e6, max_offset=2e3)[0] == [b"all is well"]


def test_a_weak_packet_beside_a_strong_neighbour_of_the_same_timing_is_kept():
    own, other = (transmit(p, PacketFormat(6), sample_rate=1e6) for p in (b"weak", b"loud"))
    x = np.pad(own + 30 * other * np.exp(0.75j * np.pi * np.arange(own.size)), 9000)
    found, tally = listen(StreamChannel().apply(x, 1e6, 0, bandwidth=RC), 6, 1e6)
    assert (found, tally.findings()) == ([b"weak"], [])


def test_a_tally_tells_what_is_new():
    before = Tally(samples=5, packets=2, out_of_range=1, stray_hz=40_000, clipped_samples=9)
    after = replace(before, samples=8, out_of_range=2, neighbours=1, clipped_samples=0)
    assert after.since(before) == Tally(samples=3, out_of_range=1, stray_hz=40_000)


class Failing(ModelModem):
    periods = 0

    def search_words(self, *more):
        for words in super().search_words(*more):
            self.periods += len(words) // 4
            if self.periods > 1200:
                raise DeviceError("the DMA timed out")
            yield words


def test_packets_from_before_a_devices_fault_can_be_had():
    x, found = np.pad(air(5, 5e5, 0, 0, 2), (0, 200_000)), []
    one, other = (BurstReceiver(modem=Failing(model().core)) for _ in range(2))
    with pytest.raises(DeviceError):
        found.extend(one.stream([x]))
    with pytest.raises(DeviceError):
        other.push(x)
    with pytest.raises(InputError, match="has failed"):
        other.push(x)
    assert other.finish() == found and [packet.payload for packet in found] == SENT[:2]


def test_the_packet_just_before_a_sources_error_is_still_decoded():
    def blocks():
        yield air(5, 5e5, 0, 0, 2)
        raise OSError("unplugged")

    found = []
    with pytest.raises(OSError, match="unplugged"):
        found.extend(BurstReceiver(5).stream(blocks()))
    assert [packet.payload for packet in found] == SENT[:2]


def test_a_modem_gives_the_sf_and_reports_what_it_dropped():
    x, modem = air(5, 5e5, 0, 20, 1), model()
    assert [packet.sf for packet in receive(x, modem=modem)] == [5]
    before = modem.counters["searcher"]["dropped"]
    _, tally = listen(x, 5, 5e5, modem=modem)
    assert tally.dropped == before > 0 and f"dropped {before} weaker" in tally.findings()[0]
    with pytest.raises(InputError, match="SF 5 alone"):
        receive(x, 7, modem=modem)
    with pytest.raises(InputError, match="either searcher or modem"):
        receive(x, modem=modem, searcher=HadamardSearcher)


def parts_of(receiver):
    """How many things the receiver holds, in its own objects and their containers."""
    seen, waiting = set(), [receiver]
    while waiting:
        thing = waiting.pop()
        kind = type(thing).__module__.partition(".")[0]
        if id(thing) not in seen and (kind in ("cpmss", "collections") or type(thing) in HOLDERS):
            seen.add(id(thing))
            waiting += gc.get_referents(thing)
    return len(seen)


def grows():
    """Whether a stream of good and failed packets takes more and more, once it has settled."""
    good, bad = np.split(air(5, 5e5, 0, 5, 2)[:-1000], 2)
    bad[-5000:] = good[:1000].repeat(5)
    # So long that the blocks of every stage fall alike in each round.
    block = np.resize(np.concatenate([good, bad, good[:1500].repeat(9)]), 2**15)
    receiver, sizes = BurstReceiver(5, max_offset=0), []
    tracemalloc.start()
    for _ in range(10):
        receiver.push(block)
        # Python's own caches are bounded, but NumPy 2 takes a hundred rounds to fill them.
        gc.collect()
        sys._clear_type_cache()
        sizes.append((tracemalloc.get_traced_memory()[0], parts_of(receiver)))
    tracemalloc.stop()
    assert receiver.tally.packets == 10 and receiver.tally.failed_crcs >= 8
    return (np.subtract(sizes[-1], sizes[5]) > (20_000, 3)).any()


def test_memory_does_not_grow_with_the_stream():
    assert not grows()


def keep_attempts(self, before, expire=listener.Listener._expire):
    settled = self._settled
    expire(self, before)
    self._settled = settled


HOARD = []


def keep_blocks(self, samples, push=HadamardSearcher.push):
    HOARD.append(samples[:1000].copy())
    return push(self, samples)


@pytest.mark.verify
@pytest.mark.parametrize(
    "leak",
    [
        (history.History, "forget", lambda *_: None),
        (band_monitor.BandMonitor, "forget", lambda *_: None),
        (listener.Listener, "_expire", keep_attempts),
        (HadamardSearcher, "push", keep_blocks),
    ],
)
def test_a_planted_leak_is_noticed(leak, monkeypatch):
    monkeypatch.setattr(*leak)
    assert grows()
