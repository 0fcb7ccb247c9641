"""What a real pair of radios and the air between them do to a stream of samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Reals
from ..errors import InputError, check_int, check_real
from ..waveform.resampling import phasors, resample

#: Delays and clock errors are exact for signals within this share of the sample rate, each way.
_PASSBAND = 0.4
_SCATTERERS = 32
_MAX_PATHS = 64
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
    "settling_time": (1e-9, 1e6),
}


@dataclass(frozen=True)
class StreamChannel:
    """A channel that knows nothing of symbols. Up to `headroom_db`, it acts in this order.

    Times are in seconds, frequencies in hertz, and angles in degrees. Levels are relative to a
    signal of power 1, unless stated.

    Attributes:
        delay: When the first sample arrives.
        clock_ppm: How fast the sender's clock runs, in parts per million.
        echo_delay: How much later a second path arrives, at a random phase.
        echo_db: That path's level; None for no such path.
        doppler: The largest Doppler shift of flat fading; 0 for no fading.
        rice_factor: In fading, the line-of-sight power over the scattered (K); 0 is Rayleigh.
        carrier_offset: The carrier frequency offset (CFO) at the first sample. The phase is random.
        drift: The change of the CFO in a second.
        linewidth: Phase noise: a random walk whose variance grows by 2π·linewidth a second.
        tones: Other carriers, each a frequency and a level in dB. Noise is added with them.
        iq_gain_db: The gain of Q over that of I.
        iq_phase: How far Q is from a right angle to I.
        dc: An offset, over the RMS of the samples so far.
        bits: Of the ADC, whose full scale becomes 1; None for no ADC.
        headroom_db: Its full scale over the RMS of the samples. It clips there.
        settling: A further CFO at the first sample, as when an amplifier pulls its crystal.
            It dies away exponentially.
        settling_time: The time constant of that.
        paths: In place of the one path, several: each a delay and a level in dB. They are scaled
            to a total power of 1, and fade independently. Only the first has a line-of-sight part.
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
    settling: float = 0.0
    settling_time: float = 0.03
    paths: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        for name in (f.name for f in fields(self) if f.name not in ("tones", "paths", "bits")):
            if name != "echo_db" or self.echo_db is not None:
                value = check_real(name, getattr(self, name), *_RANGES.get(name, (-1e12, 1e12)))
                object.__setattr__(self, name, value)
        if self.bits is not None:
            object.__setattr__(self, "bits", check_int("bits", self.bits, 1, 24))
        tones = _levels(self.tones, "tone", "frequency", "hertz", -1e12, 1e12)
        paths = _levels(self.paths, "path", "delay", "seconds", 0, 1e6)
        if paths and self.echo_db is not None:
            raise InputError("give either an echo or paths; an echo can be one of the paths")
        if len(paths) > _MAX_PATHS:
            raise InputError(f"give at most {_MAX_PATHS} paths, not {len(paths)}")
        object.__setattr__(self, "tones", tones)
        object.__setattr__(self, "paths", paths)

    @property
    def last_path(self) -> float:
        """How much later than `delay` the last path arrives."""
        echo = 0 if self.echo_db is None else self.echo_delay
        return max([echo, *(delay for delay, _ in self.paths)])

    def draw(self, rng: np.random.Generator | int = 0) -> StreamChannel:
        """One sender's channel, with this one's errors of carrier and clock taken as limits.

        Its offset, drift, clock error and settling are drawn uniformly within ± those.
        """
        rng = np.random.default_rng(rng)
        names = ["carrier_offset", "drift", "clock_ppm"] + ["settling"] * bool(self.settling)
        return replace(self, **{name: getattr(self, name) * rng.uniform(-1, 1) for name in names})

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
        late = self.last_path * rate
        count = math.ceil(x.size / step + fraction + late)

        def path(lag: float) -> Complexes:
            if step == 1 and not lag:
                return np.pad(x.astype(np.complex64), (0, count - x.size))
            return resample(x, step, _PASSBAND, count, -lag * step)

        t = (np.arange(count) - fraction) / rate
        if self.paths:
            y, powers = np.zeros(count, np.complex64), [10 ** (db / 10) for _, db in self.paths]
            for number, (delay, _) in enumerate(self.paths):
                gain = math.sqrt(powers[number] / sum(powers)) * phasors(rng.random(1))
                fading = self._fading(t, 0 if number else self.rice_factor, rng)
                y += path(fraction + delay * rate) * gain * fading
        else:
            y = path(fraction)
            if self.echo_db is not None:
                y += path(fraction + late) * 10 ** (self.echo_db / 20) * phasors(rng.random(1))
            y *= self._fading(t, self.rice_factor, rng)
        cycles = t * (self.carrier_offset + self.drift / 2 * t) + rng.random()
        if self.settling:
            elapsed = np.maximum(t, 0) / self.settling_time
            cycles -= self.settling * self.settling_time * np.expm1(-elapsed)
        if self.linewidth:
            cycles += np.cumsum(
                rng.normal(0, math.sqrt(self.linewidth / rate / (2 * np.pi)), count)
            )
        y *= phasors(cycles)
        return np.pad(y, (int(silence), round(check_real("tail", tail, 0, 1e6) * rate)))

    def crowd(
        self,
        bursts: Sequence[ArrayLike],
        times: ArrayLike,
        sample_rate: float,
        rng: np.random.Generator | int = 0,
        *,
        spread_db: float = 0.0,
    ) -> Complexes:
        """What many senders add up to at the antenna, to be given to `capture`.

        Each burst has a channel of its own from `draw`, and a level drawn uniformly from 0 to
        `spread_db`. `times` gives each one's start; or one number, up to which they are random.
        """
        rng, rate = np.random.default_rng(rng), check_real("sample_rate", sample_rate, 1e-3, 1e12)
        spread_db = check_real("the spread of powers in dB", spread_db, 0, 200)
        starts = [check_real("a start", time, 0, 1e6) for time in np.ravel(times).tolist()]
        if not np.ndim(times):
            starts = rng.uniform(0, starts[0], len(bursts)).tolist()
        if len(starts) != len(bursts):
            raise InputError(f"give a time for each of the {len(bursts)} bursts, or one number")
        places = [divmod((self.delay + start) * rate, 1) for start in starts]
        slowest = 1 - abs(self.clock_ppm) / 1e6
        ends = [at + np.size(x) / slowest for (at, _), x in zip(places, bursts, strict=True)]
        total = np.zeros(math.ceil(max(ends, default=0) + self.last_path * rate) + 2, np.complex64)
        for burst, (at, fraction) in zip(bursts, places, strict=True):
            y = replace(self.draw(rng), delay=fraction / rate).propagate(burst, rate, rng)
            total[int(at) :][: y.size] += y * 10 ** (rng.uniform(0, spread_db) / 20)
        return total

    def capture(
        self,
        samples: ArrayLike,
        sample_rate: float,
        snr_db: float | None = None,
        rng: np.random.Generator | int = 0,
        *,
        bandwidth: float | None = None,
    ) -> Complexes:
        """The second half of `apply`: tones, noise, and the receiving radio's impairments."""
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

    def _fading(self, t: Reals, rice_factor: float, rng: np.random.Generator) -> Complexes | int:
        """Clarke's model as a sum of sinusoids, computed at 64 points a Doppler cycle."""
        if not (self.doppler and t.size):
            return 1
        grid = np.linspace(t[0], t[-1], min(t.size, 2 + int(64 * self.doppler * (t[-1] - t[0]))))
        gains = np.full(grid.size, math.sqrt(rice_factor), complex)
        for direction, phase in rng.random((_SCATTERERS, 2)):
            shift = self.doppler * math.cos(2 * np.pi * direction)
            gains += phasors(shift * grid + phase) / math.sqrt(_SCATTERERS)
        return np.interp(t, grid, gains / math.sqrt(1 + rice_factor))


def _levels(
    given: Any, thing: str, quantity: str, unit: str, low: float, high: float
) -> tuple[tuple[float, float], ...]:
    """Checked pairs of a quantity and a level."""
    if np.array(given, object).shape[1:] != (2,) and np.array(given, object).size:
        raise InputError(
            f"give each {thing} as a pair: its {quantity} in {unit}, and its level in dB"
        )
    name = f"a {thing}'s {quantity}"
    return tuple(
        (check_real(name, value, low, high), check_real("its dB", db, -200, 200))
        for value, db in given
    )
