import numpy as np
import pytest

from cpmss import InputError
from cpmss.fixed.transmitter import (
    PAYLOAD_WORD,
    BitTrueTransmitter,
    TransmitterSettings,
    TransmitterSpec,
    packet_words,
)
from cpmss.packet import PacketFormat, Transmission, transmit


def payloads_for(format, size):
    data = np.random.default_rng(size).bytes(size)
    return [data[: size // 2], data[::-1]] if format.users > 1 else data


@pytest.mark.parametrize("sf", [5, 6, 8])
def test_every_mode_is_within_50_db_of_floating_point(sf):
    spec, rng = TransmitterSpec(sf, noma=True), np.random.default_rng(sf)
    assert len(spec.formats) == 6 * (sf - 4)
    for format in spec.formats.values():
        rate, offset = rng.choice([250e3, 520.83e3, 1.024e6]), rng.uniform(-9e4, 9e4)
        settings, data = TransmitterSettings.of(rate, 125e3, offset), payloads_for(format, sf)
        got = BitTrueTransmitter(spec, settings).send(packet_words(format, data)) @ [1, 1j]
        exact = transmit(data, format, sample_rate=rate)
        assert got.size == exact.size == settings.samples(format, sf)
        exact = exact * np.exp(2j * np.pi * offset / rate * np.arange(exact.size))
        exact *= settings.amplitude / Transmission(data, format).peak()
        assert np.mean(np.abs(got - exact) ** 2) < 1e-5 * np.mean(np.abs(exact) ** 2), format


def test_the_chip_pin_gives_the_formats_own_example():
    settings = TransmitterSettings.of(1, 1, guard=8)
    model = BitTrueTransmitter(TransmitterSpec(5), settings)
    chips = np.packbits(model.chips(packet_words(PacketFormat(5), b"Hi"))).tobytes().hex().upper()
    assert len(chips) == 2 + 496 + 2
    assert chips.startswith("0085763E690AEC7CD2") and chips.endswith("2BB1F34842BB1F3400")


@pytest.mark.parametrize("scheme", ["im", "cim", "noma"])
def test_the_peak_is_the_amplitude_and_the_guards_are_silent(scheme):
    format = PacketFormat(5, scheme)
    settings = TransmitterSettings.of(9.1, 1, 0.3, amplitude=1, guard=2)
    model = BitTrueTransmitter(TransmitterSpec(5, noma=True), settings)
    samples = model.send(packet_words(format, payloads_for(format, 255))).astype(int)
    assert len(samples) == settings.samples(format, 255) > 2**16
    assert 32760 < np.abs(samples).max() <= 32767
    assert np.flatnonzero(samples.any(axis=1))[[0, -1]].tolist() == [18, len(samples) - 19]


def test_the_words_of_a_packet():
    assert packet_words(PacketFormat(5), b"Hi").tobytes() == b"\x40\x02\0\0Hi\0\0"
    pair = packet_words(PacketFormat(7, "noma", "fast"), (b"", b"abcde"))
    assert pair.tobytes() == b"\x6a\x00\x05\0abcde\0\0\0"


@pytest.mark.parametrize(
    "words",
    [[], [0x0540, 0], [0x0440, 0, 0], [0x0000], [0x0080], [0x0041], [0x0060], [0x0070]],
    ids=["none", "short", "long", "version 0", "version 2", "index bits", "noma", "scheme 3"],
)
def test_a_bad_transfer_gives_nothing(words):
    model, words = BitTrueTransmitter(TransmitterSpec(5)), np.array(words, PAYLOAD_WORD.dtype)
    assert model.send(words).shape == (0, 2) and not model.chips(words).size


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TransmitterSpec(13), "from 5 to 12"),
        (lambda: TransmitterSpec(noma="yes"), "noma must be"),
        (lambda: TransmitterSpec().check_sends(PacketFormat(8)), "built for SF 7"),
        (lambda: TransmitterSpec().check_sends(PacketFormat(7, "noma")), "without NOMA"),
        (lambda: TransmitterSettings.of(1e5, 125e3), "from 125,000 to"),
        (lambda: TransmitterSettings.of(1e6, 125e3, 6e5), "offset"),
        (lambda: TransmitterSettings.of(1e6, 125e3, amplitude=2), "amplitude"),
        (lambda: TransmitterSettings.of(1e6, 125e3, guard=0.1), "from 0 to 0.065535"),
        (lambda: packet_words(PacketFormat(), bytes(256)), "from 0 to 255"),
        (lambda: packet_words(PacketFormat(), "text"), "must be bytes"),
        (lambda: packet_words(PacketFormat(7, "noma"), b"one"), "a pair"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
