"""What a real pair of radios and the air between them do to a stream of samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes
from ..errors import InputError, check_int, check_real
from ..waveform.resampling import phasors, resample

#: Delays and clock errors are exact for signals within this share of the sample rate, each way.
_PASSBAND = 0.4
_SCATTERERS = 32
_RANGES = {
    "delay": (0, 1e6),
    "clock_ppm": (-1e4, 1e4),
    "linewidth": (0, 1e9),
    "doppler": (0, 1e9),
    "rice_factor": (0, 1e9),
    "echo_delay": (0, 1e6),
    "echo_db": (-200, 60),
    "iq_gain_db": (-20, 20),
    "iq_phase": (-90, 90),
    "headroom_db": (-60, 200),
}


@dataclass(frozen=True)
class StreamChannel:
    """A channel that knows nothing of symbols. It acts in the order of its attributes.

    Times are in seconds, frequencies in hertz, and angles in degrees. Levels are against a signal
    of power 1, unless stated.

    Attributes:
        delay: When the first sample arrives.
        clock_ppm: How fast the sender's clock runs, in parts per million.
        echo_delay: How much later a second path arrives, at a random phase.
        echo_db: That path's level; None for no such path.
        doppler: The largest Doppler shift of flat fading; 0 for no fading.
        rice_factor: In fading, the steady path's power over the scattered; 0 is Rayleigh.
        carrier_offset: The carrier's error when the first sample arrives. Its phase is random.
        drift: The change of that error in a second.
        linewidth: Phase noise: a random walk whose variance grows by 2π·linewidth a second.
        tones: Other carriers, each a frequency and a level in dB. Noise is added with them.
        iq_gain_db: The gain of Q over that of I.
        iq_phase: How far Q is from a right angle to I.
        dc: An offset, over the RMS of the samples so far.
        bits: Of the converter, whose full scale becomes 1; None for no converter.
        headroom_db: Its full scale over the RMS of the samples. It clips there.
    """

    delay: float = 0.0
    clock_ppm: float = 0.0
    echo_delay: float = 0.0
    echo_db: float | None = None
    doppler: float = 0.0
    rice_factor: float = 0.0
    carrier_offset: float = 0.0
    drift: float = 0.0
    linewidth: float = 0.0
    tones: tuple[tuple[float, float], ...] = ()
    iq_gain_db: float = 0.0
    iq_phase: float = 0.0
    dc: float = 0.0
    bits: int | None = None
    headroom_db: float = 12.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name not in ("tones", "bits")):
            if name != "echo_db" or self.echo_db is not None:
                value = check_real(name, getattr(self, name), *_RANGES.get(name, (-1e12, 1e12)))
                object.__setattr__(self, name, value)
        if self.bits is not None:
            object.__setattr__(self, "bits", check_int("bits", self.bits, 1, 24))
        if np.array(self.tones, object).shape[1:] != (2,) and np.array(self.tones, object).size:
            raise InputError(
                "give each tone as a pair: its frequency in hertz, and its level in dB"
            )
        tones = tuple(
            (check_real("a tone's frequency", hz, -1e12, 1e12), check_real("its dB", db, -200, 200))
            for hz, db in self.tones
        )
        object.__setattr__(self, "tones", tones)

    def apply(
        self,
        samples: ArrayLike,
        sample_rate: float,
        snr_db: float | None = None,
        rng: np.random.Generator | int = 0,
        *,
        bandwidth: float | None = None,
        tail: float = 0.0,
    ) -> Complexes:
        """What the receiving radio gives, as complex64, until `tail` seconds after the signal.

        `snr_db` is a power of 1 over the noise in `bandwidth`, which is the sample rate unless
        given. None adds no noise.
        """
        rng = np.random.default_rng(rng)
        arriving = self.propagate(samples, sample_rate, rng, tail=tail)
        return self.capture(arriving, sample_rate, snr_db, rng, bandwidth=bandwidth)

    def propagate(
        self,
        samples: ArrayLike,
        sample_rate: float,
        rng: np.random.Generator | int = 0,
        *,
        tail: float = 0.0,
    ) -> Complexes:
        """The first half of `apply`, up to the antenna. Several senders may be added after it."""
        rng, rate = np.random.default_rng(rng), check_real("sample_rate", sample_rate, 1e-3, 1e12)
        x = np.asarray(samples)
        if x.ndim != 1 or x.dtype.kind not in "iufc":
            raise InputError("samples must be one row of numbers")
        step, (silence, fraction) = 1 + self.clock_ppm / 1e6, divmod(self.delay * rate, 1)
        echo = 0 if self.echo_db is None else self.echo_delay * rate
        count = math.ceil(x.size / step + fraction + echo)

        def path(lag: float) -> Complexes:
            if step == 1 and not lag:
                return np.pad(x.astype(np.complex64), (0, count - x.size))
            return resample(x, step, _PASSBAND, count, -lag * step)

        y = path(fraction)
        if self.echo_db is not None:
            y += path(fraction + echo) * 10 ** (self.echo_db / 20) * phasors(rng.random(1))
        t = (np.arange(count) - fraction) / rate
        if self.doppler and count:
            y *= self._fading(t, rng)
        cycles = t * (self.carrier_offset + self.drift / 2 * t) + rng.random()
        if self.linewidth:
            cycles += np.cumsum(
                rng.normal(0, math.sqrt(self.linewidth / rate / (2 * np.pi)), count)
            )
        y *= phasors(cycles)
        return np.pad(y, (int(silence), round(check_real("tail", tail, 0, 1e6) * rate)))

    def capture(
        self,
        samples: ArrayLike,
        sample_rate: float,
        snr_db: float | None = None,
        rng: np.random.Generator | int = 0,
        *,
        bandwidth: float | None = None,
    ) -> Complexes:
        """The second half of `apply`: tones, noise, and the receiving radio's flaws."""
        rng, rate = np.random.default_rng(rng), check_real("sample_rate", sample_rate, 1e-3, 1e12)
        y = np.array(samples, np.complex64)
        parts = y.view(np.float32)
        for hz, db in self.tones:
            y += 10 ** (db / 20) * phasors(np.arange(y.size) * (hz / rate) + rng.random())
        if snr_db is not None:
            width = rate if bandwidth is None else check_real("bandwidth", bandwidth, 1e-3, 1e12)
            variance = rate / width / 10 ** (check_real("snr", snr_db, -200, 300) / 10)
            parts += math.sqrt(variance / 2) * rng.standard_normal(parts.size, np.float32)
        if self.iq_gain_db or self.iq_phase:
            skew = math.radians(self.iq_phase)
            y.imag = 10 ** (self.iq_gain_db / 20) * (
                y.imag * math.cos(skew) + y.real * math.sin(skew)
            )
        rms = math.sqrt(2 * np.mean(np.square(parts), dtype=float)) if y.size else 0
        y += np.complex64(self.dc * rms * (0.8 + 0.6j))
        if self.bits is not None and rms:
            # The levels lie half a step from zero, as an RTL-SDR's do.
            half = 2 ** (self.bits - 1)
            parts *= half / (rms * 10 ** (self.headroom_db / 20))
            parts[:] = (np.floor(parts).clip(-half, half - 1) + 0.5) / half
        return y

    def _fading(self, t: Complexes, rng: np.random.Generator) -> Complexes:
        """Clarke's model: waves from all directions, summed 64 times in a Doppler cycle."""
        grid = np.linspace(t[0], t[-1], min(t.size, 2 + int(64 * self.doppler * (t[-1] - t[0]))))
        gains = np.full(grid.size, math.sqrt(self.rice_factor), complex)
        for direction, phase in rng.random((_SCATTERERS, 2)):
            shift = self.doppler * math.cos(2 * np.pi * direction)
            gains += phasors(shift * grid + phase) / math.sqrt(_SCATTERERS)
        return np.interp(t, grid, gains / math.sqrt(1 + self.rice_factor))
