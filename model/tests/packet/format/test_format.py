"""The format against a transmitter that knows only docs/packet-format.md."""

import binascii
import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpmss import InputError, Link, modulate
from cpmss.packet import PacketFormat, Transmission, transmit
from cpmss.packet.format.code import Code
from cpmss.packet.format.frame import RATES, SCHEMES, Frame, Header

PAGE = (Path(__file__).parents[4] / "docs/packet-format.md").read_text("utf-8")
CODES = {
    (int(n), name): (int(k), list(map(int, generator.split())))
    for n, name, k, generator in re.findall(r"\| (\d+) \| (\w+) \| (\d) \| ([\d ]+) \|", PAGE)
}
TAPS = {int(sf): taps.split() for sf, taps in re.findall(r"(?m)^\| (\d+) \| (0[\d ]+) \|$", PAGE)}
EXAMPLE = dict(re.findall(r"(?m)^\| ([^|]+) \| `([^`]+)` \|$", PAGE))
fuzz = settings(derandomize=True, deadline=None, max_examples=100)


def bits_of(data):
    return [int(bit) for byte in data for bit in f"{byte:08b}"]


def coded(bits, k, generator):
    bits = bits + [0] * (len(generator) - k)
    bits += [0] * (-len(bits) % k)
    register, symbols = [0] * len(generator), []
    for at, bit in enumerate(bits, 1):
        register = [bit, *register[:-1]]
        if at % k == 0:
            symbols.append(0)
            for entry in itertools.compress(generator, register):
                symbols[-1] ^= entry
    return symbols


def interleaved(symbols):
    count = len(symbols)
    stride = next(s for s in itertools.count(3 * count // 8) if math.gcd(s, count) == 1)
    return [symbols[i * stride % count] for i in range(count)]


def codeword(sf, u):
    c = [1, 0] + [u >> i & 1 for i in range(sf - 2)]
    while len(c) < 2**sf - 1:
        c.append(sum(c[len(c) - sf + int(t)] for t in TAPS[sf]) % 2)
    return c


def stranger(payloads, sf, scheme, rate, b):
    """Each step's result for the last user, and the packet at 2 samples a chip."""
    length = max(map(len, payloads))
    fields = [64 + 16 * ["im", "cim", "noma"].index(scheme) + 8 * (rate == "fast") + b - 3, length]
    crc = 0xFF
    for bit in bits_of(fields):
        crc = (crc << 1 & 0xFF) ^ (7 if crc >> 7 != bit else 0)
    steps = {"Header": bits_of([*fields, crc])}
    steps["Header, coded"] = coded(steps["Header"], *CODES[3, "header"])
    steps["Header, interleaved"] = interleaved(steps["Header, coded"])
    opening, psk, signal = (
        [0] * 16 + [5, 3, 6, 1] + steps["Header, interleaved"],
        scheme == "cim",
        0,
    )
    for user, data in enumerate(payloads):
        if scheme == "noma":
            data = bytes([len(data), *data]) + bytes(length - len(data))
        plain = bits_of(data + binascii.crc32(bytes(fields) + data).to_bytes(4, "big"))
        w = [int(bit) for bit in ("111111111", "010100101")[user]]
        while len(w) < len(plain):
            w.append(w[-9] ^ w[-4])
        steps |= {
            "Payload and CRC": plain,
            "Whitened": [a ^ b for a, b in zip(plain, w, strict=True)],
        }
        steps["Body, coded"] = coded(steps["Whitened"], *CODES[b + 2 * psk, rate])
        steps["Body, interleaved"] = body = interleaved(steps["Body, coded"])
        words = opening + [symbol >> 2 * psk for symbol in body]
        steps["Chips"] = [bit for u in words for bit in codeword(sf, u)]
        turns = np.repeat(np.pi / 4 * (1 - 2 * np.array(steps["Chips"])), 2)
        rows = np.exp(1j * (np.cumsum(turns) - turns)).reshape(len(words), -1)
        if psk:
            rows[35:] *= np.array([[[1, 1j, -1j, -1][symbol & 3]] for symbol in body])
        if scheme == "noma":
            rows[:35] *= user == 0
            rows[35:] *= math.sqrt((0.8, 0.2)[user])
        signal = signal + rows.ravel()
    return steps, signal


def test_the_worked_example_is_what_the_page_describes_and_what_is_sent():
    steps, _ = stranger([b"Hi"], 5, "im", "robust", 3)
    chips = np.packbits(steps.pop("Chips")).tobytes()
    assert chips == bytes.fromhex(re.search(r"```text(.*?)```", PAGE, re.S)[1])
    assert chips == next(Transmission(b"Hi", PacketFormat(5)).chips())
    for name, values in steps.items():
        symbols = "," in name
        shown = EXAMPLE[name]
        assert values == (
            list(map(int, shown.split())) if symbols else bits_of(bytes.fromhex(shown))
        )
    for u in (0, 5):
        assert EXAMPLE[f"Codeword {u}"] == "".join(map(str, codeword(5, u)))


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize(
    ("sf", "scheme", "b", "size"),
    [
        *((sf, "im", sf - 2, 6) for sf in range(5, 13)),
        *((sf, "cim", sf - 2, 6) for sf in (5, 11, 12)),
        (8, "im", 4, 0),
        (5, "noma", 3, 255),
    ],
)
def test_every_code_and_scheme_matches_the_page(sf, scheme, b, size, rate):
    payloads = [np.random.default_rng(sf).bytes(size), b"two"][: 1 + (scheme == "noma")]
    sent = transmit(payloads, PacketFormat(sf, scheme, rate, b), chip_rate=1, sample_rate=2)
    assert np.abs(sent - stranger(payloads, sf, scheme, rate, b)[1]).max() < 1e-5


def test_packets_are_the_waveform_of_the_cores():
    format = PacketFormat(6, "cim")
    symbols = Frame.of(format, [b"cores"]).symbols
    assert np.allclose(
        transmit(b"cores", format), modulate(Link(format.waveform()), symbols), atol=1e-5
    )


@pytest.mark.parametrize(
    "code", [Code(2, (2, 3, 2, 5, 7, 6, 3, 7)), Code(3, (1, 2, 4)), Code(3, (9, 3, 14, 7, 5))]
)
def test_the_list_decoder_ranks_as_exhaustive_search_does(code):
    blocks = [bytes([value]) for value in range(256)]
    metrics = np.random.default_rng(1).normal(size=(code.steps(1), 16))
    scores = {b: metrics[np.arange(len(metrics)), code.encode(b)].sum() for b in blocks}
    found = list(code.decode(metrics, 1, 300))
    assert sorted(found) == blocks
    assert [scores[b] for b in found] == pytest.approx(sorted(scores.values())[::-1], abs=1e-4)


@fuzz
@given(st.integers(0, 255), st.integers(0, 255), st.integers(5, 12))
def test_a_header_is_refused_or_is_one_that_could_be_sent(mode, length, sf):
    tries = [bytes([mode, length, check]) for check in range(256)]
    taken = [(data, header) for data in tries if (header := Header.from_bytes(data, sf))]
    assert len(taken) == (mode >> 6 == 1 and mode >> 4 & 3 < 3 and mode % 8 + 5 <= sf)
    assert all(header.to_bytes() == data for data, header in taken)


@fuzz
@given(st.sampled_from(SCHEMES), st.binary(max_size=255), st.sets(st.integers(0), max_size=3))
def test_a_block_opens_only_if_untouched(scheme, payload, flips):
    header = Header(PacketFormat(7, scheme), len(payload))
    bits = np.unpackbits(np.frombuffer(header.seal(payload, 0), np.uint8))
    places = list({flip % bits.size for flip in flips})
    bits[places] ^= 1
    assert header.unseal(np.packbits(bits).tobytes(), 0) == (None if places else payload)


@pytest.mark.parametrize(
    "call",
    [
        lambda: transmit("text"),
        lambda: transmit(b"one", PacketFormat(scheme="noma")),
        lambda: transmit(b"", gap=-1),
        lambda: transmit(b"", chip_rate=None),
        lambda: PacketFormat(13),
        lambda: PacketFormat(code_rate="slow"),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call()
