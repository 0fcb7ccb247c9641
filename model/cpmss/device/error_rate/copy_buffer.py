"""The clean signal that the tester's copies share."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import IQ, Ints, Words
from ...channel import Channel
from ...channel.symbolwise import distort_pieces
from ...fixed import fades
from ...fixed.ebn0_error import Fading, tester_error_db
from ...fixed.fade_scale import FadeScale, strongest_gain
from ...fixed.formats import CORRELATION_BITS, tables
from ...fixed.noise import NoiseSettings, draw_states
from ...fixed.quantiser import gain_words
from ...fixed.tester import FLAG_HOLD, REFERENCE, REVISION, CopySettings, kept_bits, takes_gains
from ...fixed.words import FLAG_PILOT
from ...waveform import Link
from ...waveform.symbols import air_length, is_pilot, split, with_pilots
from ...waveform.transmitter import Transmitter
from ..core import Core
from ..modem import Broadcast

#: Fades are clipped where the weakest user's Es/N0 reaches this. Noise makes no errors there, so
#: the BER is unchanged, and the detector's dynamic range is kept for the deep fades.
CEILING = 10**4.5


@dataclass(frozen=True, eq=False)
class CopyBuffer:
    """One user's clean packet, after the amplifier and any offsets.

    Attributes:
        ceiling: The weakest user's Es/N0 at which strong fades are clipped; infinite if none is.
        ebn0_error_db: The copies' real Eb/N0 less the one asked for.
    """

    core: Core
    link: Link
    user: int
    detection: str
    samples: IQ
    references: Words
    scale: FadeScale
    ceiling: float
    ebn0_error_db: float

    @classmethod
    def make(
        cls,
        core: Core,
        link: Link,
        user: int,
        detection: str,
        channel: Channel,
        ebn0_db: float,
        sent: Ints,
        rng: np.random.Generator,
        revision: int = REVISION,
        corrected: bool = True,
    ) -> CopyBuffer:
        """`sent` has a row of symbols for each user.

        For a tester of `revision` 1, the bias is `corrected` wherever the host can do that.
        """
        waveform, pieces, own = link.waveform, [], []
        for rows, gains in distort_pieces(channel, waveform, Transmitter(link).pieces(sent), rng):
            pieces.append(rows.astype(np.complex64).ravel())
            own.append(gains)
        known, count = np.concatenate(own), air_length(waveform, sent.shape[1])
        peak = max(float(np.abs(piece.view(np.float32)).max()) for piece in pieces)
        deviation = math.sqrt(waveform.symbol_samples / channel.esn0(waveform, ebn0_db) / 2)

        gains, ceiling, fading = np.ones(fades.ENTRIES), math.inf, None
        if channel.fading == "rayleigh":
            energy = sum(float(np.vdot(piece, piece).real) for piece in pieces) / count
            weakest = link.powers[-1] * energy / (2 * deviation**2)
            top = min(math.sqrt(CEILING / weakest), strongest_gain(peak, deviation, core.format))
            gains = np.minimum(fades.rayleigh() * math.sqrt(user), top)
            ceiling = weakest * top**2 if gains.max() == top else math.inf
            fading = Fading(weakest, user, waveform.codewords)

        # A user who cancels others needs the gain's magnitude too, so its word must not saturate.
        supplied, unit = takes_gains(link, user, detection), tables(waveform, core.format).unit
        most = (2 ** (CORRELATION_BITS - 1) - 1) / unit / channel.amplifier_gain
        limit = most if supplied and user > 1 else math.inf
        widths, scale = (core.format, core.sample_bits, limit), None
        if revision == 1 and corrected and not fading:
            scale = FadeScale.fit_sixteenths(peak, deviation, *widths)
        scale = scale or FadeScale.fit(peak, deviation, gains, *widths)
        part = f"i{core.sample_bits // 8}"
        samples = np.concatenate([scale.quantise(piece, rng).astype(part) for piece in pieces])
        error_db = tester_error_db(scale, samples, pieces, kept_bits(revision), fading)

        words = np.zeros(count, REFERENCE.dtype)
        words["index"], words["psk"] = split(waveform, with_pilots(waveform, sent[user - 1]))
        if waveform.pilot_interval:
            words["flags"] = np.where(is_pilot(waveform, np.arange(count)), FLAG_PILOT, FLAG_HOLD)
        if supplied:
            words["i"], words["q"] = gain_words(known, unit * scale.full_steps, user == 1).T
        return cls(core, link, user, detection, samples, words, scale, ceiling, error_db)

    def broadcast(self, symbols: int, repeats: int, rng: np.random.Generator) -> Broadcast:
        """The tester's stimulus for the first `symbols` data symbols, with fresh seeds."""
        waveform, core = self.link.waveform, self.core
        count = air_length(waveform, symbols)
        noise = NoiseSettings(self.scale.noise.levels, draw_states(core.lanes, rng))
        seeds = fades.draw_seeds(core.copies, core.lanes, rng)
        return Broadcast(
            self.samples[: count * waveform.symbol_samples], self.references[:count],
            CopySettings(noise, self.scale.fades, seeds), self.link, self.user, self.detection,
            repeats,
        )  # fmt: skip
