"""LoRa packets at SF 7, at rates 4/5 to 4/8, through a channel and the `softlora` receiver.

That package only receives, so a transmitter for it is written out here.
"""

from __future__ import annotations

import logging

import numpy as np
from softlora import DecoderSettings, LoRaDecoder, coding

from cpmss import StreamChannel

SF, BINS, BANDWIDTH, SYNC_WORD = 7, 128, 125e3, (8, 16)
NOISE_ALONE = StreamChannel()

logging.getLogger("softlora").setLevel(logging.CRITICAL)


def codeword(nibble: int, length: int) -> int:
    """The Hamming codeword: the data from its lowest bit, then the parity."""
    a, b, c, d = (nibble >> i & 1 for i in range(4))
    parity = [a ^ b ^ c ^ d] if length == 5 else [a ^ b ^ c, b ^ c ^ d, a ^ b ^ d, a ^ c ^ d]
    return int("".join(map(str, [a, b, c, d, *parity][:length])), 2)


def block(nibbles: list[int], header: bool, length: int = 8) -> list[int]:
    width = SF - 2 if header else SF
    words = [codeword(nibble, length) for nibble in nibbles + [0] * (width - len(nibbles))]
    symbols = []
    for i in range(length):
        bits = [words[(i - j - 1) % width] >> (length - 1 - i) & 1 for j in range(width)]
        value = int("".join(map(str, np.bitwise_xor.accumulate(bits))), 2)
        symbols.append((value * (4 if header else 1) + 1) % BINS)
    return symbols


def symbols(payload: bytes, length: int) -> list[int]:
    fields = [len(payload) >> 4, len(payload) & 15, (length - 4) << 1 | 1]
    checks = ([*fields, check >> 4, check & 15] for check in range(32))
    header = next(filter(coding.verify_header_checksum, checks))
    whitening, _ = coding.dewhiten(np.zeros(2 * len(payload), np.uint8), len(payload))
    data = np.frombuffer(payload, np.uint8)
    nibbles = [
        int(byte) >> shift & 15
        for byte in (*(data ^ whitening), *coding.calc_lora_crc16(data))
        for shift in (0, 4)
    ]
    blocks = (block(nibbles[at : at + SF], False, length) for at in range(0, len(nibbles), SF))
    return block(header, True) + [symbol for each in blocks for symbol in each]


def modulate(payload: bytes, length: int) -> np.ndarray:
    """One sample a chip, with 8 preamble symbols and an explicit header, at rate 4/`length`."""
    n = np.arange(BINS)
    up = np.exp(2j * np.pi * (n**2 / (2 * BINS) - n / 2))
    chirps = [
        up * np.exp(2j * np.pi * s * n / BINS)
        for s in (*[0] * 8, *SYNC_WORD, *symbols(payload, length))
    ]
    return np.concatenate([*chirps[:10], np.resize(up.conj(), BINS * 9 // 4), *chirps[10:]])


def air_time(payload_bytes: int, length: int = 5) -> float:
    return modulate(bytes(payload_bytes), length).size / BANDWIDTH


def lost(
    ebn0_db: float,
    packets: int,
    mode: str,
    payload_bytes: int = 32,
    length: int = 5,
    channel: StreamChannel = NOISE_ALONE,
) -> int:
    """Of packets that start on a sample, with no carrier offset and no clock error."""
    rng, count = np.random.default_rng(round(100 * ebn0_db)), 0
    decoder = LoRaDecoder(
        SF, BANDWIDTH, BANDWIDTH, 868e6, settings=DecoderSettings(decode_mode=mode)
    )
    for _ in range(packets):
        payload = rng.bytes(payload_bytes)
        sent = modulate(payload, length)
        snr_db = ebn0_db + 10 * np.log10(8 * payload_bytes / sent.size)
        samples = np.pad(sent, (rng.integers(4 * BINS, 5 * BINS), 4 * BINS))
        found = decoder.decode_iq(channel.apply(samples, BANDWIDTH, snr_db, rng))
        count += not any(p.crc_valid and bytes(p.payload_bytes) == payload for p in found)
    return count
