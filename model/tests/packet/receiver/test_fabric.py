"""The two packet cores as Python uses them, on their bit-true models."""

import numpy as np
import pytest

from cpmss import Core, InputError, ModelModem, ReceiverSpec, StreamChannel, TransmitterSpec
from cpmss.packet import FabricReceiver, PacketFormat, Transmission, receive, transmit
from cpmss.packet.receiver import fabric
from cpmss.sim import PacketScenario, per

MODEM = ModelModem(Core(receiver=ReceiverSpec(5), transmitter=TransmitterSpec(5, noma=True)))
RATE, FORMAT = 1.024e6, PacketFormat(5)
SENT = transmit(b"one.two.", FORMAT, sample_rate=RATE, packet_bytes=4, gap=0.01)
CHANNEL = StreamChannel(delay=0.02, carrier_offset=209e3, dc=0.1, bits=8)
AIR = CHANNEL.apply(SENT, RATE, 3, bandwidth=125e3)
TUNED = {"sample_rate": RATE, "channel_offset": 200e3}


def heard(blocks, **options):
    receiver = FabricReceiver(MODEM, **TUNED | options)
    return list(receiver.stream(blocks)), receiver.tally


def test_packets_come_with_their_place_carrier_and_snr():
    packets, tally = heard([AIR])
    assert [p.payload for p in packets] == [b"one.", b"two."] and tally.findings() == []
    length = FORMAT.air_time(4, 125e3) * RATE
    for packet, start in zip(packets, (0.02 * RATE, 0.03 * RATE + length), strict=True):
        assert packet.start_sample == pytest.approx(start, abs=RATE / 125e3 / 2)
        assert packet.samples == pytest.approx(length, abs=1)
        assert packet.frequency_hz == pytest.approx(9e3, abs=100)
        assert packet.snr_db == pytest.approx(3, abs=2)
    assert (tally.packets, tally.samples) == (2, AIR.size)


def test_neither_the_cuts_nor_the_order_of_i_and_q_change_a_packet():
    wanted = heard([AIR])
    assert heard(np.split(AIR, [0, 1, 777, 40_000])) == wanted
    assert heard([AIR.conj()], swap_iq=True) == wanted


@pytest.mark.parametrize("scale", [1e-25, 1e-4, 3000, 1e25])
def test_any_scale_will_do_and_a_spike_costs_nothing_later(scale):
    samples = np.r_[AIR, AIR] * scale
    samples[:2] = np.nan, 1e29
    packets, tally = heard([samples])
    assert [p.payload for p in packets][-3:] == [b"two.", b"one.", b"two."]
    assert tally.invalid_samples == 1


def test_a_packet_that_the_stream_ends_in_is_counted():
    packets, tally = heard([AIR[:-4000]])
    assert (len(packets), tally.cut_off) == (1, 1)


def test_packets_from_before_an_error_come_first():
    def radio():
        yield AIR
        raise OSError("unplugged")

    packets = []
    with pytest.raises(OSError, match="unplugged"):
        packets.extend(FabricReceiver(MODEM, **TUNED).stream(radio()))
    assert len(packets) == 2


def test_time_runs_on_past_the_cores_32_bits(monkeypatch):
    """As if the stream had begun so many periods earlier."""
    periods, parse = 3 * 2**32 // 124 - 100, fabric.parse
    (first, _), _ = heard([AIR])

    class Late(ModelModem):
        def receive_words(self, *arguments):
            self.counters["receiver"]["symbols"] += periods
            yield from super().receive_words(*arguments)

    def later(words, sf):
        packets, closings = parse(words, sf)
        times = [(each.time + 124 * periods) % 2**32 for each in packets]
        return [fabric.replace(p, time=t) for p, t in zip(packets, times, strict=True)], closings

    monkeypatch.setattr(fabric, "parse", later)
    found = next(FabricReceiver(Late(MODEM.core), **TUNED).stream([AIR]))
    wanted = first.start_sample + 124 * periods * RATE / 500e3
    assert found.start_sample == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("scheme", ["im", "cim", "noma"])
@pytest.mark.parametrize("rate", [250e3, 500e3, 2.083e6])
def test_the_transmitter_core_gives_the_floating_point_samples(scheme, rate):
    format = PacketFormat(5, scheme)
    data = [b"abcde", b"xy"][: format.users]
    options = {"sample_rate": rate, "packet_bytes": 3, "gap": 0.001}
    wanted = transmit(data, format, **options)
    found = transmit(data, format, modem=MODEM, encode="fabric", **options)
    # Its phase has 10 bits. A sample on a symbol's very edge may fall on the other side of a jump.
    assert found.dtype == np.complex64 and np.sum(abs(found - wanted) > 0.01) <= 2


def test_both_cores_run_in_the_simulator():
    scenario = PacketScenario(FORMAT, 4, encode="fabric", decode="fabric")
    points = per(scenario, [-3, 15], max_packets=3, workers=1)
    assert [(point.lost, point.wrong) for point in points] == [(3, 0), (0, 0)]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: receive(AIR, decode="fabric"), "needs a device"),
        (lambda: receive(AIR, decode="fpga"), "host, fabric"),
        (lambda: receive(AIR, 7, modem=MODEM, decode="fabric"), "SF 5 alone"),
        (lambda: receive(AIR, modem=MODEM, decode="fabric", searcher=print), "own searcher"),
        (lambda: receive(AIR, modem=MODEM, decode="fabric", sample_rate=3e5), "4 to 512"),
        (lambda: receive(AIR, modem=MODEM, decode="fabric", max_offset=5e4), "reaches 0.25"),
        (lambda: receive(AIR.real, modem=MODEM, decode="fabric"), "complex samples"),
        (lambda: receive(AIR, modem=ModelModem(Core()), decode="fabric"), "--decode fabric"),
        (lambda: next(FabricReceiver(MODEM).listen()), "no radio"),
        (lambda: transmit(b"", encode="fabric"), "needs a device"),
        (lambda: transmit(b"", modem=MODEM, encode="fabric"), "built for SF 5"),
        (lambda: transmit(b"", FORMAT, modem=MODEM, encode="fabric", bt=0.5), "Gaussian"),
        (lambda: transmit(b"", modem=ModelModem(Core()), encode="fabric"), "--encode fabric"),
        (lambda: Transmission(b"", FORMAT).send(MODEM), "no radio"),
    ],
)
def test_what_a_core_cannot_do_is_refused(call, said):
    with pytest.raises(InputError, match=said):
        call()
