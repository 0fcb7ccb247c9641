"""The loopback test that every load ends with."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cpmss import DeviceError, ModelModem, Modem, Waveform
from cpmss.fixed.formats import from_iq
from cpmss.fixed.quantiser import quantise

#: Enough symbols to fill every pipeline, within a bound on the samples.
SYMBOLS, SAMPLES = 32, 2**15


def self_test(modem: Modem) -> None:
    """Pass the modulator's output to the detector, and hold each to the bit-true model."""
    for mode in dict.fromkeys([modem.core.modes[0], modem.core.largest]):
        _loop_back(modem, replace(mode, pilot_interval=0))


def _loop_back(modem: Modem, waveform: Waveform) -> None:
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


def _compare(kind: str, wrong: np.ndarray) -> None:
    if wrong.any():
        raise DeviceError(
            f"self-test failed: {wrong.sum()} of the {kind}'s {wrong.size} symbols differ from the "
            "bit-true model; build the bitstream again with this cpmss, and check its timing report"
        )
