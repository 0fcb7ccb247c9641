"""The channel of whole symbols: amplifier, offsets, fading, noise, in that order."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes
from ..errors import InputError, check_choice, check_int, check_real
from ..spool import PIECE_SAMPLES
from ..waveform import Waveform
from .impairments import DELAY_REACH, complex_normal, delay, rapp

FADINGS = ("awgn", "rayleigh")
EB_CONVENTIONS = ("information", "paper")


@dataclass(frozen=True)
class Channel:
    """The path to a user.

    Attributes:
        fading: "awgn", or "rayleigh" for a fresh gain each symbol (with pilots, each block)
            whose mean power is the user's number.
        ibo_db: Input back-off of the Rapp amplifier; None for no amplifier.
        eb_convention: "information" divides Es among all of a symbol's bits; "paper" counts
            only the PSK bits of CIM. Neither counts the energy of pilots.
        carrier_offset: The CFO in cycles a symbol, that is, over the symbol rate.
        phase_noise: RMS drift of the carrier's phase in one symbol, in degrees; a random walk.
        timing_offset: How late the signal arrives, in chips.
    """

    fading: str = "awgn"
    ibo_db: float | None = None
    eb_convention: str = "information"
    carrier_offset: float = 0.0
    phase_noise: float = 0.0
    timing_offset: float = 0.0

    def __post_init__(self) -> None:
        check_choice("channel", self.fading, FADINGS)
        check_choice("eb_convention", self.eb_convention, EB_CONVENTIONS)
        if self.ibo_db is not None:
            object.__setattr__(self, "ibo_db", check_real("ibo", self.ibo_db, -30, 60))
        for name, low, high in (
            ("carrier_offset", -4, 4),
            ("phase_noise", 0, 720),
            ("timing_offset", -4, 4),
        ):
            object.__setattr__(self, name, check_real(name, getattr(self, name), low, high))

    @property
    def synchronised(self) -> bool:
        """Whether carrier and timing are perfect, as the paper assumes."""
        return not (self.carrier_offset or self.phase_noise or self.timing_offset)

    @property
    def amplifier_gain(self) -> float:
        """The small-signal gain, which the receiver's channel gain includes."""
        return 1.0 if self.ibo_db is None else 10 ** (-self.ibo_db / 20)

    def esn0(self, waveform: Waveform, ebn0_db: float) -> float:
        """Es/N0 as a ratio. This is the one place that applies the Eb convention."""
        paper_cim = self.eb_convention == "paper" and waveform.psk_bits
        bits = waveform.psk_bits if paper_cim else waveform.symbol_bits
        return bits * 10 ** (check_real("ebn0", ebn0_db, -100, 200) / 10)

    def fade(
        self, waveform: Waveform, count: int, rng: np.random.Generator, user: int = 1
    ) -> Complexes:
        """The fading gain of each of a packet's first `count` symbols, pilots included."""
        user = check_int("user", user, 1, 2**16)
        if self.fading == "awgn":
            return np.ones(count, dtype=complex)
        block = waveform.block_symbols
        return np.repeat(complex_normal(rng, -(-count // block), user), block)[:count]

    def distort(
        self, waveform: Waveform, samples: ArrayLike, rng: np.random.Generator
    ) -> tuple[Complexes, Complexes]:
        """A packet before fading and noise, as a row for each symbol, and each symbol's gain.

        The gain holds the carrier's phase at the symbol's first sample, which is the most that
        a tracking loop could know by then.
        """
        return next(distort_pieces(self, waveform, [samples], rng))

    def apply(
        self,
        waveform: Waveform,
        samples: ArrayLike,
        ebn0_db: float,
        rng: np.random.Generator | int = 0,
        user: int = 1,
    ) -> tuple[Complexes, Complexes]:
        """What `user` receives of a packet, and the true gain of each symbol.

        Users count from 1. `rng` is a NumPy generator or a seed. The default is the seed 0, so
        every call that leaves it out draws the same noise and fading: for independent trials,
        pass one generator to all the calls.
        """
        count, rng = np.size(samples) // waveform.symbol_samples, np.random.default_rng(rng)
        return next(apply_pieces(self, waveform, [samples], count, ebn0_db, rng, user))


def distort_pieces(
    channel: Channel, waveform: Waveform, pieces: Iterable[ArrayLike], rng: np.random.Generator
) -> Iterator[tuple[Complexes, Complexes]]:
    """`Channel.distort` in pieces. All but the last must be longer than the timing offset."""
    length, ibo_db, phase = waveform.symbol_samples, channel.ibo_db, 0.0
    amplified = (np.ravel(x) if ibo_db is None else rapp(x, ibo_db).ravel() for x in pieces)
    if channel.timing_offset:
        amplified = _delay_pieces(amplified, channel.timing_offset * waveform.oversampling)
    for x in amplified:
        if x.size % length:
            raise InputError(f"give whole symbols of {length} samples each")
        x = x.reshape(-1, length)
        gains = np.full(len(x), channel.amplifier_gain, dtype=complex)
        if x.size and (channel.carrier_offset or channel.phase_noise):
            steps = np.full(x.size, 2 * np.pi * channel.carrier_offset / length)
            if channel.phase_noise:
                steps += rng.normal(0, np.radians(channel.phase_noise) / np.sqrt(length), x.size)
            walk = np.cumsum(np.concatenate([[phase], steps]))[1:]
            phase, carrier = walk[-1], np.exp(1j * (walk - steps)).reshape(x.shape)
            x, gains = x * carrier, gains * carrier[:, 0]
            del steps, walk, carrier  # or they would be held while the caller works
        yield x, gains


def _delay_pieces(pieces: Iterable[Complexes], lag: float) -> Generator[Complexes, None, None]:
    reach, before = DELAY_REACH + abs(round(lag)), np.zeros(0)
    for x, after in pairwise(chain(pieces, [before])):
        joined = np.concatenate([before, x, after[:reach]])
        yield delay(joined, lag)[before.size :][: x.size] if x.size else x
        before = x[-reach:].copy()


def apply_pieces(
    channel: Channel,
    waveform: Waveform,
    pieces: Iterable[ArrayLike],
    count: int,
    ebn0_db: float,
    rng: np.random.Generator,
    user: int,
) -> Iterator[tuple[Complexes, Complexes]]:
    """`Channel.apply` to `count` symbols in pieces, with the same draws as for one piece."""
    length, walk_rng = waveform.symbol_samples, rng
    n0 = length / channel.esn0(waveform, ebn0_db)
    if channel.phase_noise:  # all of its draws come first, so step over them
        walk_rng = deepcopy(rng)
        for left in range(count * length, 0, -PIECE_SAMPLES):
            rng.standard_normal(min(left, PIECE_SAMPLES))
    later = channel.fade(waveform, count, rng, user)
    for x, gains in distort_pieces(channel, waveform, pieces, walk_rng):
        fades, later = later[: len(x)], later[len(x) :]
        received = complex_normal(rng, x.size, n0)
        received += (x if channel.fading == "awgn" else x * fades[:, None]).ravel()
        yield received, fades * gains
