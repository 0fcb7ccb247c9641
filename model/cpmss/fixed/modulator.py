"""The bit-true modulator."""

from __future__ import annotations

from ..arrays import IQ, Ints
from ..waveform import Waveform
from ..waveform.transmitter import Transmitter
from .formats import FixedFormat, round_table, to_iq


class BitTrueModulator:
    """Modulates one packet piece by piece: the exact waveform, rounded once."""

    def __init__(self, waveform: Waveform, format: FixedFormat) -> None:
        self._transmitter = Transmitter(waveform)
        self._peak = format.output_peak

    def send(self, symbols: Ints) -> IQ:
        return to_iq(round_table(self._transmitter.send(symbols), self._peak))
