"""The kernels that every sample goes through: resampling, differential products, excision, AGC."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Complexes, Ints, Reals
from . import LANES
from .lanes import if_above, lane, load, pair_sums, splat, store
from .rows import (
    ROW,
    get,
    inline,
    kernel,
    larger,
    minus,
    plus,
    power,
    put,
    times,
    zeros,
)


@kernel("c8[::1], f8, f8, f4[:, ::1], c8[::1]")
def resample(held: Complexes, start: float, step: float, taps: Reals, out: Complexes) -> None:
    """Each row of `taps` is padded to whole lanes, and `held` reaches as far as that needs."""
    phases, width = taps.shape
    for number in range(out.size):
        time = number * step + start
        whole = int(time)
        row = int((time - whole) * (phases - 1) + 0.5) * width
        total = splat(0)
        for at in range(0, width, LANES):
            total = total + load(held, 2 * whole + at) * load(taps, row + at)
        i, q = pair_sums(total)
        out[np.uintp(number)] = complex(i, q)


@kernel("c8[::1], intp, intp[::1]")
def differential_products(samples: Complexes, lag: int, edges: Ints) -> tuple[Complexes, float]:
    """Between each two edges, the mean of x[n + lag]·conj(x[n]).

    The samples are divided by their peak, whose square is returned too.
    """
    parts, peaks, peak = samples.view(np.float32), splat(0), 1e-30
    for at in range(0, parts.size - LANES + 1, LANES):
        peaks = larger(peaks, larger(load(parts, at), splat(0) - load(parts, at)))
    for n in range(LANES):
        peak = max(peak, lane(peaks, n), abs(parts[max(parts.size - 1 - n, 0)]))
    scaled, scale = np.empty(parts.size, np.float32), np.float32(1 / peak)
    for n in range(parts.size):
        scaled[n] = parts[n] * scale
    held = scaled.view(np.complex64)
    means, later = np.empty(edges.size - 1, np.complex64), held[lag:]
    for number in range(means.size):
        total, place, stop = np.complex64(0), np.uintp(edges[number]), np.uintp(edges[number + 1])
        share = np.float32(1) / np.float32(stop - place)
        while place < stop:
            total += later[place] * held[place].conjugate()
            place += np.uintp(1)
        means[number] = complex(total.real * share, total.imag * share)
    return means, peak**2


@inline
def _butterfly(a: Any, b: Any, twiddle: complex, inverse: bool) -> Any:
    if inverse:
        b = times(b, (splat(twiddle.real), splat(-twiddle.imag)))
        return plus(a, b), minus(a, b)
    return plus(a, b), times(minus(a, b), (splat(twiddle.real), splat(twiddle.imag)))


@inline
def _fft(work: Reals, twiddles: Complexes, inverse: bool) -> None:
    """In place and unscaled, for a size that is a power of 4. The spectrum is bit-reversed."""
    size = 2 * twiddles.size
    apart = 1 if inverse else size // 4
    while 0 < apart < size:
        stride = size // 4 // apart
        for offset in range(apart):
            at = np.uintp(offset * stride)
            near, low, high = twiddles[at + at], twiddles[at], twiddles[at + np.uintp(size // 4)]
            for row in range(offset, size, 4 * apart):
                a, b = get(work, row), get(work, row + apart)
                c, d = get(work, row + 2 * apart), get(work, row + 3 * apart)
                if inverse:
                    (a, b), (c, d) = _butterfly(a, b, near, True), _butterfly(c, d, near, True)
                (a, c), (b, d) = _butterfly(a, c, low, inverse), _butterfly(b, d, high, inverse)
                if not inverse:
                    (a, b), (c, d) = _butterfly(a, b, near, False), _butterfly(c, d, near, False)
                for n, value in enumerate((a, b, c, d)):
                    put(work, row + n * apart, value)
        apart = 4 * apart if inverse else apart // 4


@inline
def _median(powers: Reals, rows: Ints) -> Any:
    """The median of these rows, which lie below 2**20, by bisection on its logarithm."""
    middle, step = splat(2.0**-44), 2.0**32
    for _ in range(19):
        # Two accumulators, so that each addition need not wait for the one before.
        even = odd = splat(0)
        for n in range(0, rows.size - 1, 2):
            even = even + if_above(middle, load(powers, rows[n] * LANES), splat(1), splat(0))
            odd = odd + if_above(middle, load(powers, rows[n + 1] * LANES), splat(1), splat(0))
        if rows.size % 2:
            even = even + if_above(middle, load(powers, rows[-1] * LANES), splat(1), splat(0))
        middle = middle * if_above(even + odd, splat(rows.size // 2), splat(1 / step), splat(step))
        step = np.sqrt(step)
    return middle


@kernel("c8[::1], f4[::1], c8[::1], intp[::1], f4[::1], f8")
def excise(
    samples: Complexes, window: Reals, twiddles: Complexes, channel: Ints, response: Reals,
    limit: float,
) -> Complexes:  # fmt: skip
    """Attenuate the strong FFT bins of frames that overlap by half, with a frame in each lane."""
    size, hop = window.size, window.size // 2
    frames = samples.size // hop - 1
    work, powers, out = zeros(size), zeros(size // 2), np.zeros(samples.size, np.complex64)
    for first in range(0, frames, LANES):
        used = min(LANES, frames - first)
        for frame in range(used):
            some = samples[(first + frame) * hop :]
            real, imag = work[frame:], work[frame + LANES :]
            for n in range(size):
                real[n * ROW], imag[n * ROW] = some[n].real, some[n].imag
        # Each frame is brought to a peak of 1, so that its powers cannot overflow.
        peak = splat(1e-37)
        for at in range(0, size * ROW, LANES):
            peak = larger(peak, larger(load(work, at), splat(0) - load(work, at)))
        scale = splat(1) / peak
        for n in range(size):
            i, q = get(work, n)
            put(work, n, (i * scale * splat(window[n]), q * scale * splat(window[n])))
        _fft(work, twiddles, False)
        for n in range(size):
            store(powers, n * LANES, power(get(work, n)))
        ceiling = _median(powers, channel) * splat(limit**2)
        for n in range(size):
            weight = ceiling / larger(load(powers, n * LANES), ceiling) * splat(response[n] / size)
            i, q = get(work, n)
            put(work, n, (i * weight, q * weight))
        _fft(work, twiddles, True)
        for frame in range(used):
            some, height = out[(first + frame) * hop :], lane(peak, frame)
            real, imag = work[frame:], work[frame + LANES :]
            for n in range(size):
                gain = window[n] * height
                some[n] += complex(real[n * ROW] * gain, imag[n * ROW] * gain)
    return out[hop:-hop]


@kernel("f4[:, ::1], intp, intp")
def agc(parts: Reals, smooth: int, margin: int) -> tuple[Reals, Reals]:
    """Divide each row by the RMS of the `smooth` rows around it. Drop `margin` at each end."""
    rows, width = parts.shape
    powers = np.empty(rows)
    for row in range(rows):
        energy = np.float64(0)
        for n in range(width):
            energy += np.float64(parts[row, n]) ** 2
        powers[row] = energy * 2 / (smooth * width)
    out, gains = (
        np.empty((rows - 2 * margin, width), np.float32),
        np.empty(rows - 2 * margin, np.float32),
    )
    for row in range(len(out)):
        total = 0.0
        for n in range(smooth):
            total += powers[np.uintp(row + margin - smooth // 2 + n)]
        gains[row] = 1 / np.sqrt(total) if total > 1e-60 else 0
        for at in range(row * width, (row + 1) * width, LANES):
            store(out, at, load(parts, at + margin * width) * splat(gains[row]))
    return out, gains
