"""The loopback test that every load ends with."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from dataclasses import replace

import numpy as np

from cpmss import Channel, DeviceError, Link, ModelModem, Modem, Waveform, modulate
from cpmss.device.error_rate.copy_buffer import CopyBuffer
from cpmss.device.error_rate.copy_checks import CopyError, check_copies, short_check
from cpmss.device.modem import REPLAY_SAMPLES, SPAN_SAMPLES, Replay
from cpmss.fixed.fades import FADE_BITS
from cpmss.fixed.formats import from_iq
from cpmss.fixed.front_end import FrontEndSettings
from cpmss.fixed.noise import INDEX_BITS, NoiseSettings, draw_states, level_bits
from cpmss.fixed.quantiser import Quantised, quantise
from cpmss.fixed.search_spec import CANDIDATES
from cpmss.fixed.transmitter import TransmitterSettings, packet_words
from cpmss.packet import PacketFormat, transmit

#: Enough symbols to fill every pipeline, within a bound on the samples.
SYMBOLS, SAMPLES = 32, 2**15
#: Enough to show that the noise runs on from one transfer to the next.
PLAYS = 2


def self_test(modem: Modem, cores: Container[str]) -> None:
    """Pass the modulator's output to the detector, and hold each to the bit-true model."""
    for mode in dict.fromkeys([modem.core.modes[0], modem.core.largest]):
        looped = _loop_back(modem, replace(mode, pilot_interval=0))
    if "noise" in cores:
        _add_noise(modem, *looped)
    if "searcher" in cores:
        _search(modem)
    if "tester" in cores:
        _test_copies(modem, looped[0])
    if "transmitter" in cores:
        _transmit(modem)
    if "receiver" in cores:
        _receive(modem)


def _loop_back(modem: Modem, waveform: Waveform) -> tuple[Link, Quantised]:
    """Return the link and the samples that the detector was given."""
    core, model = modem.core, ModelModem(modem.core)
    link = replace(core.link, waveform=waveform)
    count = min(SYMBOLS, max(2, SAMPLES // waveform.symbol_samples))
    symbols = np.random.default_rng(0).integers(2**waveform.symbol_bits, size=count)

    (sent,), (expected,) = (m.modulate_words([symbols], waveform) for m in (modem, model))
    _compare("modulator", (sent != expected).reshape(count, -1).any(axis=1))

    # The last user exercises every stage of cancellation.
    gains = np.full(count, 1 / np.sqrt(2), dtype=complex) * (1 + 1j)
    received = from_iq(sent) * gains[0] / core.format.output_peak
    fixed = quantise(waveform, core.format, received, gains)
    blocks = [(fixed.samples, fixed.gains)]
    (found,), (expected,) = (m.detect_words(blocks, link, link.users) for m in (modem, model))
    _compare("detector", found != expected)
    return link, fixed


def _add_noise(modem: Modem, link: Link, fixed: Quantised) -> None:
    """The noise reaches the processor only through the detector, which has passed by now."""
    rng, limit = np.random.default_rng(0), 2 ** (level_bits(modem.core.format) - 1)
    levels = rng.integers(-limit, limit, 2**INDEX_BITS)
    noise = NoiseSettings(levels, draw_states(modem.core.lanes, rng))
    # No transfer is longer than the detector's were.
    most = max(1, modem.replay_capacity(link) * SPAN_SAMPLES // REPLAY_SAMPLES)
    count = min(most, len(fixed.samples) // link.waveform.symbol_samples)
    gains = None if fixed.gains is None else fixed.gains[:count]
    samples = fixed.samples[: count * link.waveform.symbol_samples]
    replay = Replay(samples, gains, noise, link, link.users)
    found, expected = (
        np.concatenate(list(m.replay_words(replay, PLAYS))) for m in (modem, ModelModem(modem.core))
    )
    _compare("noise core", found != expected)


def _search(modem: Modem) -> None:
    """A preamble in noise, over the whole range and two transfers, with every peak reported."""
    spec, rng = modem.searcher_spec(), np.random.default_rng(0)
    preamble = modulate(spec.waveform, [0, 0, 0]).view(float).reshape(-1, 2)
    samples = rng.normal(1000 * preamble, 3000).astype(np.int16)
    blocks, settings = np.split(samples, [spec.period]), replace(spec.settings(), threshold=0)
    found, expected = (
        np.concatenate(list(m.search_words(blocks, settings)))
        for m in (modem, ModelModem(modem.core))
    )
    _compare("searcher", (found != expected).reshape(-1, CANDIDATES).any(axis=1))


def _test_copies(modem: Modem, link: Link) -> None:
    """The last user in fading, for two transfers, with a table of random entries."""
    core, rng = modem.core, np.random.default_rng(0)
    count = min(SYMBOLS, modem.broadcast_capacity(link))
    sent = rng.integers(2**link.waveform.symbol_bits, size=(link.users, count))
    buffer = CopyBuffer.make(
        core, link, link.users, core.detection, Channel("rayleigh"), 15, sent, rng
    )
    check = short_check(buffer.broadcast(count, 1, rng), rng)
    table = rng.integers(2**FADE_BITS, size=check.settings.fades.size, dtype=np.uint16)
    try:
        check_copies(modem, replace(check, settings=replace(check.settings, fades=table)), PLAYS)
    except CopyError as error:
        raise CopyError(f"self-test failed: {error}") from None


def _transmit(modem: Modem) -> None:
    """A packet in each scheme, at a rate that is no multiple of the chips', and off the centre."""
    spec, settings = modem.transmitter_spec(), TransmitterSettings.of(1.3, 1, 0.1)
    formats = {each.scheme: each for each in spec.formats.values()}.values()
    packets = [packet_words(each, [b"cpmss"] * each.users) for each in formats]
    _hold_words("transmitter", modem, lambda m: m.transmit_words(packets, settings))


def _receive(modem: Modem) -> None:
    """One short packet in noise, with DC. A narrow search keeps it quick in simulation."""
    spec, rng = modem.receiver_spec(), np.random.default_rng(0)
    front_end = FrontEndSettings.of(5, 1, 0.5)
    settings = spec.settings(front_end, max_offset=0, transfer_symbols=0)
    burst = transmit(b"cpmss", PacketFormat(spec.sf), chip_rate=1, sample_rate=5)
    burst = burst * np.exp(2j * np.pi * 0.1 * np.arange(burst.size))
    burst = np.pad(burst, (8 * spec.chips, spec.tail(settings)))
    samples = rng.normal(2000 * burst.view(float).reshape(-1, 2) + 300, 2000).astype(np.int16)
    _hold_words("receiver", modem, lambda m: m.receive_words([samples], settings))


def _hold_words(kind: str, modem: Modem, run: Callable[[Modem], Iterable[np.ndarray]]) -> None:
    found, expected = (np.concatenate(list(run(m))) for m in (modem, ModelModem(modem.core)))
    same_length = found.shape == expected.shape
    wrong = found != expected if same_length else np.ones(expected.shape, bool)
    _compare(kind, wrong.reshape(len(expected), -1).any(axis=1), "words")


def _compare(kind: str, wrong: np.ndarray, unit: str = "symbols") -> None:
    if wrong.any():
        raise DeviceError(
            f"self-test failed: {wrong.sum()} of the {kind}'s {wrong.size} {unit} differ from the "
            "bit-true model; build the bitstream again with this cpmss, and check its timing report"
        )
