"""What lies between transmitter and receiver: amplifier, offsets, fading, noise, in that order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Complexes
from .errors import InputError, check_choice, check_int, check_real
from .waveform import Waveform

FADINGS = ("awgn", "rayleigh")
EB_CONVENTIONS = ("information", "paper")
#: Samples on each side that the fractional delay draws on.
DELAY_REACH = 8


def rapp(samples: ArrayLike, ibo_db: float) -> Complexes:
    """The Rapp amplifier with p = 2 and saturation at 1, backed off from input power 1."""
    x = np.asarray(samples) * 10 ** (-ibo_db / 20)
    power = x.real**2 + x.imag**2
    return x / np.sqrt(np.sqrt(1 + power**2))


def delay(samples: Complexes, lag: float) -> Complexes:
    """`samples` later by `lag` samples, by windowed-sinc interpolation. Zeros fill the gap."""
    whole = round(lag)
    t = np.arange(-DELAY_REACH, DELAY_REACH + 1) - (lag - whole)
    taps = np.sinc(t) * np.cos(np.pi * t / (2 * DELAY_REACH + 1)) ** 2
    start = DELAY_REACH + abs(whole) - whole
    return np.convolve(np.pad(samples, abs(whole)), taps)[start : start + samples.size]


def complex_normal(rng: np.random.Generator, count: int, variance: float) -> Complexes:
    """`count` draws from CN(0, variance)."""
    draws = rng.standard_normal(2 * count)
    draws *= np.sqrt(variance / 2)
    return draws.view(complex)


@dataclass(frozen=True)
class Channel:
    """The path to a user.

    Attributes:
        fading: "awgn", or "rayleigh" for a fresh gain each symbol (with pilots, each block)
            whose mean power is the user's number.
        ibo_db: Input back-off of the Rapp amplifier; None for no amplifier.
        eb_convention: "information" divides Es among all of a symbol's bits; "paper" counts
            only the PSK bits of CIM. Neither counts the energy of pilots.
        carrier_offset: Frequency error in cycles a symbol, that is, over the symbol rate.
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
        block = waveform.pilot_interval + 1
        return np.repeat(complex_normal(rng, -(-count // block), user), block)[:count]

    def distort(
        self, waveform: Waveform, samples: ArrayLike, rng: np.random.Generator
    ) -> tuple[Complexes, Complexes]:
        """A packet before fading and noise, as a row for each symbol, and each symbol's gain.

        The gain holds the carrier's phase at the symbol's first sample, which is the most that
        a tracking loop could know by then.
        """
        x = np.asarray(samples) if self.ibo_db is None else rapp(samples, self.ibo_db)
        length = waveform.symbol_samples
        if x.size % length:
            raise InputError(f"give whole symbols of {length} samples each")
        if self.timing_offset and x.size:
            x = delay(x.ravel(), self.timing_offset * waveform.oversampling)
        x = x.reshape(-1, length)
        gains = np.full(len(x), self.amplifier_gain, dtype=complex)
        if not (self.carrier_offset or self.phase_noise):
            return x, gains
        steps = np.full(x.size, 2 * np.pi * self.carrier_offset / length)
        if self.phase_noise:
            steps += rng.normal(0, np.radians(self.phase_noise) / np.sqrt(length), x.size)
        carrier = np.exp(1j * (np.cumsum(steps) - steps)).reshape(x.shape)
        return x * carrier, gains * carrier[:, 0]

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
        rng = np.random.default_rng(rng)
        x, gains = self.distort(waveform, samples, rng)
        fades = self.fade(waveform, len(x), rng, user)
        n0 = waveform.symbol_samples / self.esn0(waveform, ebn0_db)
        received = complex_normal(rng, x.size, n0)
        received += (x if self.fading == "awgn" else x * fades[:, None]).ravel()
        return received, fades * gains
