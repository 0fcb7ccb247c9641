"""A wideband monitor that finds strong preambles on any carrier, by differential detection.

Over one chip MSK's phase moves by ±90°. So each sample times the conjugate of the one a chip before
(delay and multiply) gives the chips, and the CFO only sets their common phase. That needs a far
higher SNR than the search does, but costs next to nothing. It serves to say why a packet was
missed: its CFO, a wrong chip rate, or swapped I and Q.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...arrays import Complexes, Ints, Reals
from ...kernels import compiled
from ..format.frame import PREAMBLE_SYMBOLS, Frame, PacketFormat
from ..transmitter import evaluate
from .shifts import shift_tables, transform

#: A preamble must show in three sums in a row, each of this many symbols.
_FOLD = 4
_WINDOW = 3 * _FOLD
#: The largest clock error that is looked for, and the lag in symbols at which it is measured.
_MAX_CLOCK_ERROR, _LAG = 0.012, 6
#: The chips between two scans, and those from which a carrier is estimated; then the same as limits
#: in samples.
_BATCH_CHIPS, _CARRIER_CHIPS = 8192, 1024
_BATCH_SAMPLES, _CARRIER_SAMPLES = 2**19, 2**17


@dataclass(frozen=True)
class StrongPreamble:
    """A preamble that the band monitor found.

    Attributes:
        time: An instant within it, in chips.
        carrier: In the radio's band and in cycles a chip; if `mirrored`, once that is undone.
        mirrored: Whether its spectrum is inverted, as by swapped I and Q.
        clock_error: The fraction by which its chips are too long; 0 unless that is significant.
    """

    sf: int
    time: float
    carrier: float
    mirrored: bool
    clock_error: float


class _Buffer:
    """Pieces of a stream, each with a scale of its own. Any value outside them reads as zero."""

    def __init__(self) -> None:
        self.end = 0
        self._pieces: deque[tuple[int, Complexes, float]] = deque()

    def append(self, values: Complexes, scale: float = 1) -> None:
        self._pieces.append((self.end, values, scale))
        self.end += values.size

    def forget(self, before: float) -> None:
        while self._pieces and self._pieces[0][0] + self._pieces[0][1].size <= before:
            self._pieces.popleft()

    def read(self, start: int, stop: int) -> Complexes:
        result = np.zeros(stop - start, complex)
        for first, values, scale in reversed(self._pieces):
            if first + values.size <= start:
                break
            if first < stop:
                part = result[max(first - start, 0) : first + values.size - start]
                part[:] = values[max(start - first, 0) : stop - first]
                part *= scale
        return result


class BandMonitor:
    """Keeps the band's differential products, two a chip, and scans them for these SFs."""

    def __init__(self, samples_per_chip: float, sfs: Iterable[int]) -> None:
        self._ratio, self._lag = samples_per_chip, round(samples_per_chip)
        self._batch = 2 * min(_BATCH_CHIPS, _BATCH_SAMPLES / samples_per_chip)
        self._samples, self._products = _Buffer(), _Buffer()
        #: The samples that the next product needs, and the number of the first.
        self._held, self._first = np.zeros(self._lag, np.complex64), -self._lag
        self._detectors = [
            _PreambleDetector(sf, samples_per_chip, self._samples, self._products) for sf in sfs
        ]
        self._scanned = 0

    @property
    def oldest(self) -> float:
        """The time, in chips, before which nothing more will be found."""
        return min((detector.oldest / 2 for detector in self._detectors), default=math.inf)

    def push(self, piece: Complexes) -> list[StrongPreamble]:
        self._add_products(piece)
        if not self._detectors:
            return []
        self._samples.append(piece)
        return self.scan() if self._products.end >= self._scanned + self._batch else []

    def scan(self) -> list[StrongPreamble]:
        """The preambles since the last scan."""
        found = [preamble for detector in self._detectors for preamble in detector.scan()]
        self._scanned = self._products.end
        self._samples.forget(self._samples.end - _CARRIER_SAMPLES)
        return found

    def forget(self, before: float) -> None:
        """`products` will not be asked for earlier times."""
        self._products.forget(2 * min(before, self.oldest))

    def products(self, start: int, stop: int) -> Complexes:
        """Product m spans the chip whose middle is at m/2 chips."""
        return self._products.read(start, stop)

    def _add_products(self, piece: Complexes) -> None:
        """Product m is the mean of the samples' products centred within a quarter chip of m/2."""
        held, half = np.concatenate([self._held, piece]), self._ratio / 2
        # The samples' product n is that of held samples n and n + lag.
        origin = (self._products.end - 0.5) * half - self._lag / 2 - self._first
        count = math.floor((held.size - self._lag - 1 - origin) / half)
        if count > 0:
            edges = np.ceil(origin + half * np.arange(count + 1)).astype(np.intp)
            self._products.append(*_differential_products(held, self._lag, edges))
            # One more is kept, in case the next edge is rounded the other way.
            spent = int(edges[-1]) - 1
            held, self._first = held[spent:], self._first + spent
        self._held = held


def _differential_products(held: Complexes, lag: int, edges: Ints) -> tuple[Complexes, float]:
    """The mean product between each two edges, scaled to stay within float32; and that scale."""
    if loops := compiled():
        return loops.differential_products(held, lag, edges)
    parts = held.view(np.float32)
    peak = max(float(parts.max()), -float(parts.min()), 1e-30)
    scaled = (parts * np.float32(1 / peak)).view(np.complex64)
    products = scaled[lag:][: edges[-1]] * scaled[: edges[-1]].conj()
    return np.add.reduceat(products, edges[:-1]) / np.diff(edges).astype(np.float32), peak**2


class _PreambleDetector:
    """Finds the preambles of one SF. Positions count products, which are half a chip apart."""

    def __init__(
        self, sf: int, samples_per_chip: float, samples: _Buffer, products: _Buffer
    ) -> None:
        self._sf, self._ratio = sf, samples_per_chip
        self._samples, self._products = samples, products
        self._chips, self._tables = 2**sf - 1, shift_tables(sf)
        self._period = 2 * self._chips
        self._frame = Frame.of(PacketFormat(sf), [b""])
        ideal = evaluate(self._frame, np.arange(self._chips + 1.0))
        self._signs = np.rint((ideal[1:] * ideal[:-1].conj()).imag)
        # The transform's delays have a constant offset, which one ideal period calibrates.
        self._shift = 0
        self._shift = int(self._peaks(np.kron([self._signs], [0, 1 + 0j]))[0][0])
        #: Where the next window starts.
        self.oldest = 0

    def scan(self) -> list[StrongPreamble]:
        hop, start = _FOLD * self._period, self.oldest
        if (hops := (self._products.end - start) // hop) < 3:
            return []
        products = self._products.read(start, start + hops * hop).reshape(hops, _FOLD, -1)
        self.oldest += (hops - 2) * hop
        places, strengths = self._peaks(products.sum(axis=1))
        clear = strengths > math.log(self._period) + 2
        moves = (np.diff(places) + self._chips) % self._period - self._chips
        drifts = np.abs(moves[1:] + moves[:-1])
        likely = clear[:-2] & clear[1:-1] & clear[2:] & (np.abs(np.diff(moves)) <= 3 + drifts)
        found, hold_off = [], start
        for number in np.flatnonzero(likely & (drifts <= 3 + 2 * hop * _MAX_CLOCK_ERROR)).tolist():
            at = start + number * hop
            if at >= hold_off and (
                preamble := self._examine(at, products[number : number + 3].ravel())
            ):
                found.append(preamble)
                hold_off = at + PREAMBLE_SYMBOLS * self._period
        self.oldest = max(self.oldest, hold_off)
        return found

    def _peaks(self, rows: Complexes) -> tuple[Ints, Reals]:
        """For each period: where a symbol starts, and its correlation's power over the mean."""
        rows = rows - rows.mean(axis=1, keepdims=True)  # tones and DC
        rows /= np.sqrt(np.sum(np.abs(rows) ** 2, axis=1, keepdims=True) / 2) + 1e-300
        phases = rows.astype(np.complex64).reshape(len(rows), -1, 2).swapaxes(1, 2)
        ordered = phases.take(self._tables.order, axis=2)
        ordered[..., 0] = 0
        levels = np.abs(transform(ordered)).reshape(len(rows), -1)
        phase, output = np.divmod(levels.argmax(axis=1), self._chips + 1)
        places = 2 * self._tables.delays[output] + phase - self._shift
        return places % self._period, levels.max(axis=1) ** 2

    def _examine(self, start: int, window: Complexes) -> StrongPreamble | None:
        window = window - window.mean()
        window /= (scale := np.abs(window).max())
        clock_error = self._clock_error(window)
        places = np.rint(np.arange(window.size) * (1 + clock_error)).astype(np.intp)
        periods = window.take(places, mode="clip").reshape(_WINDOW, -1)
        (place,), _ = self._peaks(periods.sum(axis=0, keepdims=True))
        matches = np.roll(periods, -place, axis=1)[:, 1::2] @ self._signs
        # A body repeats no codeword so often, and noise has no steady phase.
        if abs(matches.sum()) ** 2 <= 0.7 * _WINDOW * np.sum(np.abs(matches) ** 2):
            return None
        span = (start + place * (1 + clock_error)) / 2, (start + window.size) / 2
        return self._measure(*span, clock_error, scale * abs(matches.mean()) / self._chips)

    def _clock_error(self, window: Complexes) -> float:
        """From the lag of the autocorrelation's peak, refined by parabolic interpolation."""
        lag = _LAG * self._period
        reach = 2 + int(lag * _MAX_CLOCK_ERROR)
        spectrum = fft.fft(window, fft.next_fast_len(2 * window.size))
        levels = np.abs(fft.ifft(np.abs(spectrum) ** 2))
        peak = lag - reach + int(levels[lag - reach : lag + reach + 1].argmax())
        before, top, after = levels[peak - 1 : peak + 2]
        if top <= max(before, after, 6 * levels[0] / math.sqrt(2 * window.size)):
            return 0.0
        error = peak - lag + (after - before) / (2 * (2 * top - before - after))
        return float(error / lag) if abs(error) > 0.3 else 0.0

    def _measure(
        self, start: float, end: float, clock_error: float, power: float
    ) -> StrongPreamble | None:
        """Estimate the carrier: despread the samples before `end`, and their conjugate, and FFT.

        A symbol begins at `start`. The preamble's `power` must appear in one bin, or those samples
        held something else.
        """
        chips = min(_CARRIER_CHIPS, 2 * _FOLD * self._chips)
        size = min(int(chips * self._ratio), _CARRIER_SAMPLES)
        first = int(end * self._ratio) - size
        times = ((np.arange(size) + float(first)) / self._ratio - start) / (1 + clock_error)
        ideal, samples = evaluate(self._frame, times), self._samples.read(first, first + size)
        both = np.stack([samples, samples.conj()]) * ideal.conj()
        powers = np.abs(fft.fft(both, fft.next_fast_len(2 * size))) ** 2
        mirrored, peak = divmod(int(powers.argmax()), powers.shape[1])
        if powers.max() <= max(22 * powers.mean(), power * size**2 / 3):
            return None
        carrier = ((peak / powers.shape[1] + 0.5) % 1 - 0.5) * self._ratio
        return StrongPreamble(self._sf, (start + end) / 2, carrier, bool(mirrored), clock_error)
