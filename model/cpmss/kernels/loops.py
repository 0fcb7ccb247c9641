"""The kernels. Importing this file compiles them, or loads them from Numba's cache.

A work array holds complex rows: `LANES` real parts, and then as many imaginary ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from ..arrays import Complexes, Ints, Reals
from . import LANES
from .lanes import each, if_above, lane, load, store

ROW = 2 * LANES
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_part: Callable[[Any], Any] = njit(**_OPTIONS)


def _kernel(arguments: str) -> Callable[[Any], Any]:
    def build(function: Any) -> Any:
        try:
            return njit(f"({arguments},)", cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # there is no folder for the cache, or no room in it
            return njit(f"({arguments},)", **_OPTIONS)(function)

    return build


@_part
def _work(rows: int) -> Reals:
    """Zeros that start on a cache line."""
    floats = np.zeros(rows * ROW + LANES, np.float32)
    return floats[-(np.intp(floats.ctypes.data) // 4) % LANES :]


@_part
def _get(work: Reals, row: int) -> Any:
    return load(work, row * ROW), load(work, row * ROW + LANES)


@_part
def _put(work: Reals, row: int, value: Any) -> None:
    store(work, row * ROW, value[0])
    store(work, row * ROW + LANES, value[1])


@_part
def _times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@_part
def _plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@_part
def _minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1]


@_part
def _power(a: Any) -> Any:
    return a[0] * a[0] + a[1] * a[1]


@_part
def _larger(a: Any, b: Any) -> Any:
    return if_above(a, b, a, b)


@_part
def _hadamard(work: Reals, rows: int) -> None:
    """In place, two stages at a time."""
    size, apart = rows * ROW, ROW
    while 4 * apart <= size:
        for group in range(0, size, 4 * apart):
            for at in range(group, group + apart, LANES):
                a, b = load(work, at), load(work, at + apart)
                c, d = load(work, at + 2 * apart), load(work, at + 3 * apart)
                store(work, at, (a + b) + (c + d))
                store(work, at + apart, (a - b) + (c - d))
                store(work, at + 2 * apart, (a + b) - (c + d))
                store(work, at + 3 * apart, (a - b) - (c - d))
        apart *= 4
    if apart < size:
        for at in range(0, apart, LANES):
            a, b = load(work, at), load(work, at + apart)
            store(work, at, a + b)
            store(work, at + apart, a - b)


@_kernel("c8[::1], f8, f8, f4[:, ::1], c8[::1]")
def resample(held: Complexes, start: float, step: float, taps: Reals, out: Complexes) -> None:
    """Each row of `taps` is padded to whole lanes, and `held` reaches as far as that needs."""
    phases, width = taps.shape
    for number in range(out.size):
        time = number * step + start
        whole = int(time)
        row = int((time - whole) * (phases - 1) + 0.5) * width
        total = each(0)
        for at in range(0, width, LANES):
            total = total + load(held, 2 * whole + at) * load(taps, row + at)
        i = q = np.float32(0)
        for at in range(0, LANES, 2):
            i, q = i + lane(total, at), q + lane(total, at + 1)
        out[number] = complex(i, q)


@_kernel("c8[::1], intp, intp[::1]")
def turns(held: Complexes, lag: int, edges: Ints) -> Complexes:
    """Between each two edges, the mean of a later sample times the conjugate of each."""
    means, later = np.empty(edges.size - 1, np.complex64), held[lag:]
    for number in range(means.size):
        total, at, stop = np.complex64(0), np.uintp(edges[number]), np.uintp(edges[number + 1])
        share = np.float32(1) / np.float32(stop - at)
        while at < stop:
            total += later[at] * held[at].conjugate()
            at += np.uintp(1)
        means[number] = complex(total.real * share, total.imag * share)
    return means


@_part
def _fourier(work: Reals, twiddles: Complexes, inverse: bool) -> None:
    """In place and unscaled. The spectrum is in the order of reversed bits."""
    size = 2 * twiddles.size
    apart = 1 if inverse else size // 2
    while 0 < apart < size:
        for offset in range(apart):
            twiddle = twiddles[offset * (size // 2 // apart)]
            turn = each(twiddle.real), each(-twiddle.imag if inverse else twiddle.imag)
            for row in range(offset, size, 2 * apart):
                a, b = _get(work, row), _get(work, row + apart)
                b = _times(b, turn) if inverse else b
                _put(work, row, _plus(a, b))
                _put(work, row + apart, _minus(a, b) if inverse else _times(_minus(a, b), turn))
        apart = 2 * apart if inverse else apart // 2


@_part
def _median(powers: Reals, rows: Ints) -> Any:
    """Of these rows, which lie below 2**20, by halving the range of its logarithm."""
    level, step = each(2.0**-44), 32.0
    for _ in range(22):
        below = each(0)
        for row in rows:
            below = below + if_above(level, load(powers, row * LANES), each(1), each(0))
        level = level * if_above(below, each(rows.size // 2), each(2**-step), each(2**step))
        step /= 2
    return level


@_kernel("c8[::1], f4[::1], c8[::1], intp[::1], f4[::1], f8")
def suppress(
    samples: Complexes, window: Reals, twiddles: Complexes, channel: Ints, response: Reals,
    limit: float,
) -> Complexes:  # fmt: skip
    """Turn down the loud cells of frames that overlap by half, with a frame in each lane."""
    size, hop = window.size, window.size // 2
    frames = samples.size // hop - 1
    work, powers, out = _work(size), _work(size // 2), np.zeros(samples.size, np.complex64)
    for first in range(0, frames, LANES):
        used = min(LANES, frames - first)
        for frame in range(used):
            some = samples[(first + frame) * hop :]
            real, imag = work[frame:], work[frame + LANES :]
            for n in range(size):
                real[n * ROW], imag[n * ROW] = some[n].real, some[n].imag
        # Each frame is brought to a peak of 1, so that its powers cannot overflow.
        peak = each(1e-37)
        for at in range(0, size * ROW, LANES):
            peak = _larger(peak, _larger(load(work, at), each(0) - load(work, at)))
        scale = each(1) / peak
        for n in range(size):
            i, q = _get(work, n)
            _put(work, n, (i * scale * each(window[n]), q * scale * each(window[n])))
        _fourier(work, twiddles, False)
        for n in range(size):
            store(powers, n * LANES, _power(_get(work, n)))
        ceiling = _median(powers, channel) * each(limit**2)
        for n in range(size):
            weight = ceiling / _larger(load(powers, n * LANES), ceiling) * each(response[n] / size)
            i, q = _get(work, n)
            _put(work, n, (i * weight, q * weight))
        _fourier(work, twiddles, True)
        for frame in range(used):
            some, level = out[(first + frame) * hop :], lane(peak, frame)
            real, imag = work[frame:], work[frame + LANES :]
            for n in range(size):
                gain = window[n] * level
                some[n] += complex(real[n * ROW] * gain, imag[n * ROW] * gain)
    return out[hop:-hop]


@_kernel("c8[::1], c8[:, ::1], intp[::1], intp[::1], f4[:, :, ::1], f4[:, :, :, :, ::1], intp")
def search(
    samples: Complexes, filters: Complexes, order: Ints, bands: Ints, rotations: Reals,
    sums: Reals, slot: int,
) -> Reals:  # fmt: skip
    """Put the powers of these symbols into one slot of `sums`, with a carrier in each lane.

    `sums` goes by slot, batch of carriers, half-chip phase, output and lane. `bands` names the
    filter of each batch. Returns each batch's largest total over the slots.
    """
    slots, batches, _, size, _ = sums.shape
    chips, taps = size - 1, filters.shape[1]
    count = (samples.size - taps) // 2
    # The even and the odd samples, each as I and as Q, so that the filter reads whole lanes.
    width = count + taps + LANES
    planes, pulses = np.zeros((2, 2, width), np.float32), np.empty((2, width), np.float32)
    for n in range(samples.size):
        planes[n & 1, 0, n >> 1], planes[n & 1, 1, n >> 1] = samples[n].real, samples[n].imag
    work, scales = _work(size), np.empty(count // chips)
    peaks = np.zeros(batches, np.float32)
    for batch in range(batches):
        if not batch or bands[batch] != bands[batch - 1]:
            for at in range(0, count, LANES):
                total = each(0), each(0)
                for tap in range(taps):
                    place, weight = (
                        (tap & 1) * 2 * width + at + tap // 2,
                        filters[bands[batch], tap],
                    )
                    value = load(planes, place), load(planes, place + width)
                    total = _plus(total, _times(value, (each(weight.real), each(weight.imag))))
                store(pulses, at, total[0])
                store(pulses, at + width, total[1])
            for row in range(scales.size):
                first, energy = row // 2 * 2 * chips + row % 2, np.float32(1e-12)
                i, q = pulses[0, first:], pulses[1, first:]
                for n in range(chips):
                    energy += i[2 * n] * i[2 * n] + q[2 * n] * q[2 * n]
                scales[row] = 1 / energy
        for row in range(scales.size):
            first = row // 2 * 2 * chips + row % 2
            for n in range(size):
                where = np.uintp(first + 2 * order[n])
                pulse = each(pulses[0, where]), each(pulses[1, where])
                _put(work, n, _times(pulse, _get(rotations, batch * size + n)))
            _hadamard(work, size)
            scale, base = each(scales[row]), ((slot * batches + batch) * 2 + row % 2) * size
            for n in range(1, size):
                before = load(sums, (base + n) * LANES) if row >= 2 else each(0)
                store(sums, (base + n) * LANES, before + scale * _power(_get(work, n)))
        peak = each(0)
        for n in range(2 * size * batch, 2 * size * (batch + 1)):
            summed = each(0)
            for other in range(slots):
                summed = summed + load(sums, (other * batches * 2 * size + n) * LANES)
            peak = _larger(peak, summed)
        for number in range(LANES):
            peaks[batch] = max(peaks[batch], lane(peak, number))
    return peaks


@_kernel("c8[::1], intp[::1], c8[:, :, ::1], f8[::1], intp[::1], intp[::1]")
def despread(
    samples: Complexes, starts: Ints, taps: Complexes, carriers: Reals, order: Ints, outputs: Ints
) -> tuple[Complexes, Reals]:
    """Filter, rotate and transform, with a symbol in each lane.

    `taps` goes by symbol, filter and tap, and `carriers` are in cycles a chip. Returns these
    `outputs` of each filter, and the energy of the first filter's pulses.
    """
    (count, filters, length), size = taps.shape, order.size
    step = length // 3
    span = (size + 1) * step
    results, energies = np.empty((count, filters, outputs.size), np.complex64), np.empty(count)
    rows, work, weights, turn = _work(span), _work(size), _work(length), _work(1)
    inputs = np.zeros(size, np.intp)
    for n in range(1, size):
        inputs[order[n]] = n
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for symbol in range(used):
            some, real, imag = (
                samples[starts[first + symbol] :],
                rows[symbol:],
                rows[symbol + LANES :],
            )
            for n in range(span):
                real[n * ROW], imag[n * ROW] = some[n].real, some[n].imag
            angle = -2 * math.pi * carriers[first + symbol]
            turn[symbol], turn[symbol + LANES] = math.cos(angle), math.sin(angle)
        for which in range(filters):
            for symbol in range(used):
                for tap in range(length):
                    weight, at = taps[first + symbol, which, tap], tap * ROW + symbol
                    weights[at], weights[at + LANES] = weight.real, weight.imag
            rotation, energy = (each(1), each(0)), each(0)
            _put(work, 0, (each(0), each(0)))
            for chip in range(size - 1):
                pulse = each(0), each(0)
                for tap in range(length):
                    pulse = _plus(pulse, _times(_get(rows, chip * step + tap), _get(weights, tap)))
                energy = energy + _power(pulse)
                _put(work, inputs[chip], _times(pulse, rotation))
                rotation = _times(rotation, _get(turn, 0))
            _hadamard(work, size)
            for symbol in range(used):
                if not which:
                    energies[first + symbol] = lane(energy, symbol)
                for n in range(outputs.size):
                    at = outputs[n] * ROW + symbol
                    results[first + symbol, which, n] = complex(work[at], work[at + LANES])
    return results, energies


@_kernel("f4[:, ::1], intp[::1], intp, f4[:, ::1]")
def viterbi(metrics: Reals, outputs: Ints, step_bits: int, scores: Reals) -> None:
    """Fill each row of `scores` from the one before, for at least `LANES` states.

    The code is linear. So the symbols of `LANES` registers in a row are one symbol XOR a fixed
    pattern, and the metrics are laid out once a step for each such first symbol.
    """
    states, symbols = scores.shape[1], metrics.shape[1]
    laid, spread = np.empty((symbols, LANES), np.float32), np.empty(outputs.size, np.float32)
    for step in range(len(scores) - 1):
        row, before = metrics[step], scores[step]
        for symbol in range(symbols):
            for number in range(LANES):
                laid[symbol, number] = row[np.uintp(symbol ^ outputs[number])]
        for register in range(outputs.size):
            spread[register] = before[np.uintp(register >> step_bits)]
        for state in range(0, states, LANES):
            best = each(-np.inf)
            for register in range(state, outputs.size, states):
                best = _larger(best, load(spread, register) + load(laid, outputs[register] * LANES))
            store(scores, (step + 1) * states + state, best)


@_kernel("f4[:, ::1], intp[::1], intp, f4[:, ::1], intp, intp")
def trace_back(
    metrics: Reals, outputs: Ints, step_bits: int, scores: Reals, steps: int, state: int
) -> Ints:
    """The registers of the best path that reaches this state in so many steps."""
    path = np.empty(steps, np.intp)
    for step in range(steps - 1, -1, -1):
        best, path[step] = -np.inf, state
        for register in range(state, outputs.size, scores.shape[1]):
            total = scores[step, register >> step_bits] + metrics[step, outputs[register]]
            if total > best:
                best, path[step] = total, register
        state = path[step] >> step_bits
    return path
