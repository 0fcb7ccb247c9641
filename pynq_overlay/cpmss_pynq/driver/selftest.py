"""The self-test that runs whenever a bitstream is loaded."""

from __future__ import annotations

import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cpmss import Channel, DeviceError, Link, Modem, Waveform, modulate
from cpmss.device.cores import descriptor
from cpmss.device.error_rate.copy_buffer import CopyBuffer
from cpmss.device.error_rate.copy_checks import ADVICE, CopyError, check_copies, short_check
from cpmss.device.mismatch import (
    Call,
    Case,
    answer,
    counted_unit,
    first_difference,
    investigate,
    saved_report,
    word_fields,
)
from cpmss.device.modem import REPLAY_SAMPLES, SPAN_SAMPLES, Replay, is_modelled, model_of
from cpmss.fixed.fades import FADE_BITS
from cpmss.fixed.front_end import FrontEndSettings
from cpmss.fixed.noise import INDEX_BITS, NoiseSettings, draw_states, level_bits
from cpmss.fixed.quantiser import Quantised, quantise
from cpmss.fixed.search_spec import CANDIDATES
from cpmss.fixed.transmitter import TransmitterSettings, packet_words
from cpmss.packet import PacketFormat, transmit

from .acceptance import ACCEPTANCE

log = logging.getLogger(__name__)

#: Enough symbols to fill every pipeline, within a bound on the samples.
SYMBOLS, SAMPLES = 32, 2**15
#: Enough to show that the noise runs on from one transfer to the next.
PLAYS = 2


def self_test(modem: Modem, cores: Collection[str]) -> None:
    """Compare each core with the bit-true model; an older revision gets an acceptance test."""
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
    for kind in cores:
        if not is_modelled(modem, kind):
            _accept(modem, kind)


def _loop_back(modem: Modem, waveform: Waveform) -> tuple[Link, Quantised]:
    """Test the modulator and the detector. Returns the link and the detector's input."""
    core = modem.core
    link = replace(core.link, waveform=waveform)
    count = min(SYMBOLS, max(2, SAMPLES // waveform.symbol_samples))
    symbols = np.random.default_rng(0).integers(2**waveform.symbol_bits, size=count)

    _hold(
        modem, "modulator", lambda m: m.modulate_words([symbols], waveform), waveform.symbol_samples
    )

    # The last user exercises every stage of cancellation.
    gains = np.full(count, 1 / np.sqrt(2), dtype=complex) * (1 + 1j)
    fixed = quantise(waveform, core.format, modulate(waveform, symbols) * gains[0], gains)
    blocks = [(fixed.samples, fixed.gains)]
    _hold(modem, "detector", lambda m: m.detect_words(blocks, link, link.users))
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
    _hold(modem, "noise", lambda m: m.replay_words(replay, PLAYS))


def _search(modem: Modem) -> None:
    """A preamble in noise, over the whole range and two transfers, with every peak reported."""
    spec, rng = modem.searcher_spec(), np.random.default_rng(0)
    preamble = modulate(spec.waveform, [0, 0, 0]).view(float).reshape(-1, 2)
    samples = rng.normal(1000 * preamble, 3000).astype(np.int16)
    blocks, settings = np.split(samples, [spec.period]), replace(spec.settings(), threshold=0)
    _hold(modem, "searcher", lambda m: m.search_words(blocks, settings), CANDIDATES)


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
    """A packet in each scheme, at a fractional number of samples a chip, with an offset."""
    spec, settings = modem.transmitter_spec(), TransmitterSettings.of(1.3, 1, 0.1)
    formats = {each.scheme: each for each in spec.formats.values()}.values()
    packets = [packet_words(each, [b"cpmss"] * each.users) for each in formats]
    _hold(modem, "transmitter", lambda m: m.transmit_words(packets, settings))


def _receive(modem: Modem) -> None:
    """One short packet in noise, with DC. A narrow search keeps it quick in simulation."""
    spec, rng = modem.receiver_spec(), np.random.default_rng(0)
    front_end = FrontEndSettings.of(5, 1, 0.5)
    settings = spec.settings(front_end, max_offset=0, transfer_symbols=0)
    burst = transmit(b"cpmss", PacketFormat(spec.sf), chip_rate=1, sample_rate=5)
    burst = burst * np.exp(2j * np.pi * 0.1 * np.arange(burst.size))
    burst = np.pad(burst, (8 * spec.chips, spec.tail(settings)))
    samples = rng.normal(2000 * burst.view(float).reshape(-1, 2) + 300, 2000).astype(np.int16)
    # A block for each transfer, so that the driver passes on every word that the core gives.
    blocks = np.split(samples, range(SAMPLES, len(samples), SAMPLES))
    _hold(modem, "receiver", lambda m: m.receive_words(blocks, settings))


def _hold(modem: Modem, kind: str, call: Call, symbol_words: int = 1) -> None:
    """Compare a core's words with the model's, if the model has its revision."""
    if not is_modelled(modem, kind, descriptor(modem.core, kind).feeds or kind):
        return
    found, expected = (answer(each, kind, call) for each in (modem, model_of(modem)))
    if np.array_equal(found, expected):
        return
    wrong = found != expected if found.shape == expected.shape else np.ones(expected.shape, bool)
    wrong, at = wrong.reshape(-1, symbol_words).any(axis=1), first_difference(found, expected)
    words = word_fields(found, at), word_fields(expected, at)
    mismatch = investigate(modem, kind, [Case(call, found, expected)], at // symbol_words, words)
    raise DeviceError(
        f"self-test failed: {wrong.sum()} of the {kind} core's {wrong.size} "
        f"{counted_unit(modem.core, kind)}s differ from the bit-true model; "
        f"{ADVICE}\n{saved_report(mismatch)}"
    )


def _accept(modem: Modem, kind: str) -> None:
    revision, newest = modem.revisions[kind], descriptor(modem.core, kind).revision
    if not ACCEPTANCE[kind](modem):
        raise DeviceError(f"self-test failed: the {kind} does not do its job; {ADVICE}")
    log.warning(
        "This bitstream's %s is revision %d. It works, but its words are not compared with the "
        "bit-true model, which is revision %d; build it again for that.", kind, revision, newest,
    )  # fmt: skip
