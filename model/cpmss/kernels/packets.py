"""The kernels that work on one packet: despreading it, and modelling it for subtraction."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Complexes, Ints, Reals
from . import LANES
from .lanes import if_above, lane, load, pair_sums, splat
from .rows import ROW, get, hadamard, inline, kernel, larger, plus, power, put, times, zeros

#: `OVERSAMPLING`, which the kernels need as a constant.
_STEP = 4
_ZERO = np.complex64(0)


@inline
def _quarter_sine(x: Any) -> Any:
    """sin(πx/2) from 0 to 1, to within 3e-7."""
    y = x * x
    odd = splat(0.07968968) + y * (splat(-0.00467377) + y * splat(0.00015148))
    return x * (splat(1.57079632) + y * (splat(-0.64596371) + y * odd))


@inline
def _half_sine(chips: Any) -> Any:
    return _quarter_sine(larger(splat(1) - larger(chips, splat(0) - chips), splat(0)))


@inline
def _phasor(cycles: float) -> Any:
    angle = 2 * np.pi * (cycles - np.floor(cycles))
    return complex(np.cos(angle), np.sin(angle))


@kernel("c8[::1], f8[::1], f8[::1], f8[::1], intp[::1], intp[::1]")
def despread(
    samples: Complexes, starts: Reals, frequencies: Reals, phases: Reals, order: Ints, outputs: Ints
) -> tuple[Complexes, Reals]:
    """Derotate, matched-filter and Hadamard-transform, with a symbol in each lane.

    Each symbol's first pulse peaks one chip after its place in `starts`, where its carrier has
    that phase. Returns these `outputs` of the matched filter and of late minus early, and the
    energy of the first.
    """
    count, size, length = starts.size, order.size, 3 * _STEP
    span = (size + 1) * _STEP
    results, energies = np.empty((count, 2, outputs.size), np.complex64), np.empty(count)
    rows, work, taps, nco = zeros(span), zeros(2 * size), zeros(length), zeros(_STEP + 1)
    inputs = np.zeros(size, np.intp)
    for n in range(1, size):
        inputs[order[n]] = n
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for symbol in range(used):
            start, frequency = starts[first + symbol], frequencies[first + symbol]
            some, late = samples[int(start) :], start % 1 + _STEP
            real, imag = rows[symbol:], rows[symbol + LANES :]
            for n in range(span):
                real[n * ROW], imag[n * ROW] = some[n].real, some[n].imag
            taps[symbol] = late
            phasor, step = _phasor(frequency * late - phases[first + symbol]), _phasor(-frequency)
            for n in range(_STEP + 1):
                value = step**_STEP if n == _STEP else phasor
                nco[n * ROW + symbol], nco[n * ROW + symbol + LANES] = value.real, value.imag
                phasor *= step
        peaks, sample = load(taps, 0), splat(1 / _STEP)
        for tap in range(length):
            time = (splat(tap) - peaks) * sample
            put(
                taps, tap, (_half_sine(time), _half_sine(time - sample) - _half_sine(time + sample))
            )
        for n in range(_STEP):
            rotation = get(nco, n)
            for row in range(n, span, _STEP):
                put(rows, row, times(get(rows, row), rotation))
                rotation = times(rotation, get(nco, _STEP))
        energy, quarters = splat(0), (splat(1), splat(0))
        put(work, 0, (energy, energy))
        put(work, size, (energy, energy))
        for chip in range(size - 1):
            pulse = late_minus_early = splat(0), splat(0)
            for tap in range(length):
                (i, q), (on_time, difference) = get(rows, chip * _STEP + tap), get(taps, tap)
                pulse, late_minus_early = (
                    plus(pulse, (i * on_time, q * on_time)),
                    plus(late_minus_early, (i * difference, q * difference)),
                )
            energy = energy + power(pulse)
            put(work, inputs[chip], times(pulse, quarters))
            put(work, size + inputs[chip], times(late_minus_early, quarters))
            quarters = quarters[1], splat(0) - quarters[0]
        for which in range(2):
            hadamard(work, which * size, size, 1)
            for symbol in range(used):
                energies[first + symbol] = lane(energy, symbol)
                for n in range(outputs.size):
                    at = np.uintp((which * size + outputs[n]) * ROW + symbol)
                    results[first + symbol, which, n] = complex(
                        work[at], work[at + np.uintp(LANES)]
                    )
    return results, energies


@inline
def _from_chip(chip: int, times: Any, value: complex, earlier: Any) -> Any:
    """`value` in the lanes whose times have reached this chip."""
    i = if_above(splat(chip), times, earlier[0], splat(value.real))
    return i, if_above(splat(chip), times, earlier[1], splat(value.imag))


@kernel("c8[:, ::1], f8, f8, f8[::1], intp, c8[::1]")
def modulate(
    ends: Complexes, start: float, step: float, cycles: Reals, apart: int, out: Complexes
) -> None:
    """MSK from its values at the `ends` of each chip, at the times `start` + n·`step`.

    The carrier's phase is in `cycles` at samples this far `apart`, a multiple of `LANES`.
    """
    work, zero = zeros(2 + apart // LANES), (splat(0), splat(0))
    for n in range(LANES):
        work[n] = n * step
    for knot in range(cycles.size - 1):
        phasor, advance = _phasor(cycles[knot]), _phasor((cycles[knot + 1] - cycles[knot]) / apart)
        stride = 1 + 0j
        for n in range(LANES):
            work[ROW + n], work[ROW + LANES + n] = (phasor * stride).real, (phasor * stride).imag
            stride *= advance
        carrier = get(work, 1)
        for row in range(apart // LANES):
            time = start + (knot * apart + row * LANES) * step
            first, before, after = int(np.floor(time)), zero, zero
            since = within = load(work, 0) + splat(time - first)
            # The lanes lie in at most three chips.
            for n in range(3):
                inside = 0 <= first + n < len(ends)
                a, b = (ends[first + n, 0], ends[first + n, 1]) if inside else (_ZERO, _ZERO)
                before = _from_chip(n, since, a, before)
                after = _from_chip(n, since, b, after)
                within = if_above(splat(n), since, within, since - splat(n))
            fall, rise = _quarter_sine(splat(1) - within), _quarter_sine(within)
            value = before[0] * fall + after[0] * rise, before[1] * fall + after[1] * rise
            put(work, 2 + row, times(value, carrier))
            carrier = times(carrier, (splat(stride.real), splat(stride.imag)))
        some = out[knot * apart : (knot + 1) * apart]
        for n in range(some.size):
            at = np.uintp((2 + n // LANES) * ROW + n % LANES)
            some[n] = complex(work[at], work[at + np.uintp(LANES)])


@kernel("c8[::1], intp[::1], c8[::1], f4[::1]")
def normal_equations(signal: Complexes, starts: Ints, samples: Complexes, weights: Reals) -> Any:
    """The weighted least-squares system for the copies of `signal` from these `starts`.

    The last column is its right-hand side, the products with `samples`.
    """
    count, paths = samples.size, starts.size
    width = count + starts.max() + LANES
    planes, scales = np.zeros((4, width), np.float32), np.zeros(width, np.float32)
    for n in range(min(signal.size, width)):
        planes[0, n], planes[1, n] = signal[n].real, signal[n].imag
    for n in range(count):
        planes[2, n], planes[3, n], scales[n] = samples[n].real, samples[n].imag, weights[n]
    sums = np.zeros((paths, paths + 1), np.complex128)
    # In stretches that stay in the cache, and whose sums keep their precision.
    for first in range(0, count, 1024):
        for row in range(paths):
            for column in range(row, paths + 1):
                one, other = starts[row], 2 * width if column == paths else starts[column]
                real = imag = splat(0)
                for n in range(first, min(first + 1024, count), LANES):
                    a, b = load(planes, one + n), load(planes, one + width + n)
                    c, d = load(planes, other + n), load(planes, other + width + n)
                    real = real + load(scales, n) * (a * c + b * d)
                    imag = imag + load(scales, n) * (a * d - b * c)
                sums[row, column] += complex(sum(pair_sums(real)), sum(pair_sums(imag)))
                if column < paths:
                    sums[column, row] = sums[row, column].conjugate()
    return sums


@kernel("c8[::1], intp[::1], c8[::1], intp")
def combine(signal: Complexes, starts: Ints, gains: Complexes, count: int) -> Complexes:
    """`count` samples of the sum of those copies, each with a gain."""
    out = np.zeros(count, np.complex64)
    for path in range(starts.size):
        some, gain = signal[starts[path] :], gains[path]
        for n in range(count):
            out[n] += some[n] * gain
    return out
