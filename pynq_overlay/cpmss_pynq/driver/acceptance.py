"""Functional acceptance tests, for a core's revision that has no bit-true model any more."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cpmss import Channel, Link, Modem, modulate, packet
from cpmss.device.error_rate.copies import CopiesTrial
from cpmss.device.error_rate.replay import ReplayTrial
from cpmss.device.error_rate.trial import Trial
from cpmss.fixed.formats import from_iq, to_iq
from cpmss.fixed.receiver.words import parse
from cpmss.fixed.transmitter import TransmitterSettings, packet_words

PAYLOAD, SYMBOLS = b"cpmss", 16


def _traffic(modem: Modem) -> tuple[Link, np.ndarray]:
    link = Link(replace(modem.core.waveform, pilot_interval=0))
    return link, np.random.default_rng(0).integers(2**link.waveform.symbol_bits, size=SYMBOLS)


def _modulates(modem: Modem) -> bool:
    """Each sample is within one LSB of the ideal one."""
    link, symbols = _traffic(modem)
    error = modem.modulate(symbols, link.waveform) - modulate(link, symbols)
    return bool(np.abs(error).max() <= 1 / modem.core.format.output_peak)


def _detects(modem: Modem) -> bool:
    """A clean signal is detected without error."""
    link, symbols = _traffic(modem)
    return np.array_equal(modem.detect(modulate(link, symbols), 1, link=link).symbols, symbols)


def _counts(kind: type[Trial]) -> Callable[[Modem], bool]:
    def test(modem: Modem) -> bool:
        """There are errors at a very low Eb/N0, and none at a high one."""
        link, errors = _traffic(modem)[0], []
        for ebn0_db in (-10, 25):
            rng = np.random.default_rng(0)
            trial = kind(modem, link, "sequential", Channel(), ebn0_db, rng, int, SYMBOLS)
            list(trial.steps(4 * SYMBOLS, gradual=False))
            errors.append(trial.users[0].bit_errors)
        return errors[0] > 0 == errors[1]

    return test


def _searches(modem: Modem) -> bool:
    """The strongest candidate in a preamble is on its carrier, and at the start of a symbol."""
    spec = modem.searcher_spec()
    samples = to_iq(np.rint(2000 * modulate(spec.waveform, [0] * 8)))
    words = np.concatenate(list(modem.search_words([samples])))
    best = words[words["strength"].argmax()]
    late = (int(best["time"]) + spec.period // 2) % spec.period - spec.period // 2
    return bool(best["strength"] and best["frequency"] == 0 and abs(late) <= 2)


def _transmits(modem: Modem) -> bool:
    """The host's receiver decodes the core's packet."""
    sf = modem.transmitter_spec().sf
    request = packet_words(packet.PacketFormat(sf), PAYLOAD)
    samples = np.concatenate(list(modem.transmit_words([request], TransmitterSettings.of(4, 1))))
    found = packet.receive(from_iq(samples), sf=sf)
    return [each.payload for each in found] == [PAYLOAD]


def _receives(modem: Modem) -> bool:
    """The core decodes the host's packet."""
    spec = modem.receiver_spec()
    settings = spec.settings(max_offset=0, transfer_symbols=0)
    burst = packet.transmit(PAYLOAD, packet.PacketFormat(spec.sf))
    burst = np.pad(burst, (8 * spec.chips, spec.tail(settings)))
    noise = np.random.default_rng(0).normal(size=2 * burst.size).view(complex)
    words = np.concatenate(list(modem.receive_words([to_iq(2000 * (burst + noise))], settings)))
    return [each.payload for each in parse(words, spec.sf)[0]] == [PAYLOAD]


ACCEPTANCE: dict[str, Callable[[Modem], bool]] = {
    "modulator": _modulates,
    "detector": _detects,
    "noise": _counts(ReplayTrial),
    "tester": _counts(CopiesTrial),
    "searcher": _searches,
    "transmitter": _transmits,
    "receiver": _receives,
}
