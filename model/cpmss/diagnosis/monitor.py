"""Watching a packet for signs that its bytes are wrong, and saying why and from which symbol.

The samples are tested a window at a time, in floating point, whichever device detects them. A gross
fault is found by a CUSUM test on each symbol's log-likelihood ratio. A slight one is reported only
if correcting it changes a decision.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Complexes, Ints, Reals
from ..waveform import Link
from ..waveform.symbols import air_length
from . import causes
from .causes import CERTAIN, SEARCH_SYMBOLS, Cause
from .shifts import Correlations, ShiftCorrelator
from .window import Window, derotated, pilot_gains

#: Pilots that the link does not declare are looked for among this many first symbols.
PILOT_SEARCH_SYMBOLS = 4096


@dataclass(frozen=True)
class Fault:
    """The first sign of wrong bytes.

    Attributes:
        kind: "dc", "carrier", "timing" or "swap", with the `size` of a `Cause`; "start", a timing
            that was never right; "phase" and "gain", in degrees and as a ratio to the gain;
            "pilots", where the supposed pilots are not; "hidden pilots", with their interval;
            "psk", with its bits; "codebook", for shifts outside it; "blank"; or "noise".
        position: The symbol where it begins, pilots included.
    """

    kind: str
    position: int
    size: float = 0


class _Cusum:
    """Page's CUSUM test: a sum of scores that restarts whenever it falls to zero."""

    def __init__(self, limit: float) -> None:
        self._limit, self._sum, self._onset = limit, 0.0, 0

    def onset(self, scores: Reals, positions: Ints) -> int | None:
        """Where the run began that takes the sum over the limit, if one does."""
        sums = np.cumsum(np.concatenate([[self._sum], scores]))
        sums -= np.minimum(np.minimum.accumulate(sums), 0)
        over = np.flatnonzero(sums > self._limit)
        end = over[0] if over.size else scores.size
        if (restarts := np.flatnonzero(sums[:end] <= 0)).size:
            self._onset = int(positions[restarts[-1]])
        self._sum = sums[-1]
        return self._onset if over.size else None


class Monitor:
    """Finds the first `fault` in one packet, in bounded memory.

    `gains`, `user` and `detection` are the detector's. Only the first `symbols` are judged, if that
    is given.
    """

    def __init__(
        self,
        link: Link,
        gains: Complexes | None,
        user: int,
        symbols: int | None,
        detection: str = "sequential",
    ) -> None:
        self.fault: Fault | None = None
        self._link, self._gains, self._user = link, gains, user
        self._detection = detection
        self._waveform = waveform = link.waveform
        self._end = 2**62 if symbols is None else air_length(waveform, symbols)
        self._coherent = gains is not None or link.needs_gain(user, detection)
        self._tracked = gains is not None and gains.size > 1
        self._contents: Ints = np.zeros(0, np.int64)
        self._correlator = ShiftCorrelator(waveform)
        self._position, self._pilot_gain = 0, 0j
        self._off_codebook, self._pilots = _Cusum(CERTAIN), _Cusum(CERTAIN)
        # With few codewords, a symbol that looks like noise is often right all the same.
        self._noise = _Cusum(max(8, CERTAIN / waveform.index_bits))

    def watch(self, blocks: Iterable[Complexes]) -> Iterator[Complexes]:
        """Pass the packet's samples on. `fault` is final once they have all been taken."""
        length = self._waveform.symbol_samples
        step = min(max(256, 2**15 // length), max(8, 2**19 // length))
        held: Complexes = np.zeros(0, np.complex64)
        for block in blocks:
            if self.fault is None:
                held = np.concatenate(
                    [held, block[: (self._end - self._position) * length - held.size]]
                )
            # Half a window is kept back, so that the last is never too short to judge.
            while self.fault is None and 2 * held.size >= 3 * step * length:
                self._judge(held[: (step + step // 2) * length].reshape(-1, length), step)
                held = held[step * length :]
            yield block
        if self.fault is None and (count := held.size // length):
            self._judge(held[: count * length].reshape(-1, length), count)

    def _judge(self, ahead: Complexes, count: int) -> None:
        """Judge the first `count` of these symbols. The rest may help to explain a fault."""
        ahead = ahead[: count + SEARCH_SYMBOLS]
        parts = ahead.view(ahead.real.dtype)
        peak = float(max(parts.max(), -parts.min())) or 1.0
        ahead = (parts / peak).astype(np.float32, copy=False).view(np.complex64)
        positions = self._position + np.arange(count, dtype=np.int64)
        found = self._correlator.correlate(ahead[:count])
        gains = self._take_gains(found, positions, peak)
        window = Window(
            self._link,
            self._user,
            self._gains is None,
            ahead[:count],
            found,
            positions,
            gains,
            self._detection,
        )
        gross = self._gross_fault(window, whole=count == len(ahead) and not self._position)
        if gross:
            window = window.before(gross.position)
            gross = self._explain(gross, ahead)
        # What goes before a gross fault may show its beginning, as when a clock drifts.
        if not gross or (gross.kind != "pilots" and window.positions.size > SEARCH_SYMBOLS // 2):
            self.fault = self._slight_fault(window)
        self.fault = self.fault or gross
        self._position += count

    def _take_gains(self, found: Correlations, positions: Ints, peak: float) -> Complexes:
        if self._gains is not None:
            # The detector refuses a packet that is longer than its gains.
            gains = self._gains[np.minimum(positions, self._gains.size - 1).astype(np.intp)]
            sizes = np.minimum(np.abs(gains), 1e6 * peak) / peak if self._user > 1 else 1
            return sizes * np.exp(1j * np.angle(gains))
        d = derotated(self._waveform, found, positions)
        gains = pilot_gains(self._waveform, d, positions, self._pilot_gain / peak)
        self._pilot_gain = gains[-1] * peak
        return gains

    def _gross_fault(self, window: Window, whole: bool) -> Fault | None:
        """The earliest run of symbols that are not codewords, not pilots, or not there at all."""
        waveform, found, positions = self._waveform, window.found, window.positions
        # Within half a chip, a signal is weaker but still picks the right codeword.
        reach = waveform.oversampling // 2
        lags = (self._correlator.lags[:, None] + np.arange(-reach, reach + 1)).ravel()
        near, top = found.power.take(lags, axis=1, mode="wrap").max(axis=1), found.power.max(axis=1)
        odds = np.log(2 * waveform.chips / waveform.codewords)  # noise has more lags to peak at
        off_codebook = found.llr(top) - found.llr(near) - odds
        pilots = window.pilots
        other = found.llr() - found.llr(found.power[:, 0]) - np.log(waveform.codewords)
        unclear = ~window.clear()[~pilots]
        noise = self._noise.onset(np.where(unclear, 1, -0.5), positions[~pilots])
        # A packet may be too short for any run, and yet hardly be right by luck.
        if whole and unclear.sum() > max(unclear.size * 2 / 3, 12 / waveform.index_bits - 1):
            noise = 0
        blank = positions[(window.rows == window.rows[:, :1]).all(axis=1)]
        onsets = {
            "codebook": self._off_codebook.onset(off_codebook, positions),
            "blank": int(blank[0]) if blank.size else None,
            "noise": noise,
        }
        faults = [Fault(kind, at) for kind, at in onsets.items() if at is not None]
        first = min(faults, key=lambda fault: fault.position, default=None)
        if onsets["codebook"] is not None and first and first.kind == "noise":
            first = replace(first, kind="codebook")
        # Any other fault spoils the pilots too.
        intact = pilots & (positions < (first.position if first else self._end))
        at = self._pilots.onset(other[intact], positions[intact])
        return first if at is None else Fault("pilots", at)

    def _explain(self, fault: Fault, ahead: Complexes) -> Fault:
        """The cause of a gross fault, if a search finds one."""
        onset = max(0, fault.position - self._position)
        # A fault that was there from the start may not show in the first few symbols.
        starts = {onset, 0} if fault.position < SEARCH_SYMBOLS // 2 else {onset}
        for start in sorted(starts) if fault.kind != "blank" else ():
            rows = ahead[start : start + 4 * SEARCH_SYMBOLS]
            found = self._correlator.correlate(rows)
            tried = (
                (cause.explains(found), cause)
                for cause in causes.large_causes(self._correlator, rows, found)
            )
            llr, cause = max(tried, key=lambda pair: pair[0])
            if llr > CERTAIN and cause.llr(found)[: onset - start].sum() > -CERTAIN / 2:
                position = fault.position if start == onset else 0
                kind = "start" if cause.kind == "timing" and not position else cause.kind
                return Fault(kind, position, cause.size)
        return fault

    def _slight_fault(self, window: Window) -> Fault | None:
        """A fault that leaves the symbols on their codewords, and still spoils the bytes."""
        tests = self._small_cause, self._more_psk_bits, self._hidden_pilots, self._drift
        return next(filter(None, (test(window) for test in (*tests, self._gain_size))), None)

    def _small_cause(self, window: Window) -> Fault | None:
        def strength(cause: Cause) -> float:
            return float(cause.llr(window.found).sum())

        small = causes.small_causes(self._correlator, window.rows, window.found)
        for cause in sorted((c for c in small if strength(c) > CERTAIN), key=strength)[::-1]:
            cycles = cause.size if cause.kind == "carrier" and self._coherent else 0
            # `_drift` measures a CFO far more finely, but only modulo one PSK step a symbol.
            if abs(cycles) * 2**self._waveform.psk_bits > 0.5 and not self._tracked:
                return Fault(cause.kind, self._position, cause.size)
            # A gain for each symbol is that of its start, and the correlation that of its middle.
            if (
                at := window.first_change(cause.corrected, np.pi * cycles * self._tracked)
            ) is not None:
                return Fault(cause.kind, at, cause.size)
        return None

    def _more_psk_bits(self, window: Window) -> Fault | None:
        phases = np.angle(window.strongest[1] * (window.gains.conj() if self._tracked else 1))
        # A fade may change at a pilot.
        plain = window.unshared[1:] & window.unshared[:-1] & ~window.pilots[1:]
        # The first window is tested only once, so a lower threshold is as safe.
        certain = CERTAIN if self._position else CERTAIN * 2 / 3
        bits = causes.psk_bits_seen(np.diff(phases)[plain], self._waveform.psk_bits, certain)
        return Fault("psk", self._position, bits) if bits else None

    def _hidden_pilots(self, window: Window) -> Fault | None:
        if self._waveform.pilot_interval or self._position >= PILOT_SEARCH_SYMBOLS:
            return None
        self._contents = contents = np.concatenate([self._contents, window.contents])
        bits, codewords = self._waveform.symbol_bits, self._waveform.codewords
        # The indices alone are surer in noise; with the rest, fewer pilots rule out chance.
        interval = causes.pilot_interval_seen(contents % codewords, codewords, bits)
        values = 2**bits * (codewords if self._link.users > 1 else 1)
        if not interval and values > codewords:
            interval = causes.pilot_interval_seen(contents, values, bits)
        return Fault("hidden pilots", 0, interval) if interval else None

    def _drift(self, window: Window) -> Fault | None:
        """A carrier whose phase has drifted away from that of the gain."""
        if not self._coherent:
            return None
        order, positions = 2**self._waveform.psk_bits, window.positions
        points = window.strongest[1] * window.gains.conj() * window.unshared
        ages = positions % self._waveform.block_symbols if window.piloted else positions
        drift = causes.phase_drift(points, order, ages, window.piloted)
        if not drift or (at := window.first_change(None, drift[1])) is None:
            return None
        cycles, phase_errors = drift
        rough, spread = causes.measure_carrier(self._correlator, window.rows, window.found)
        if spread < 0.2 / order and not self._tracked:
            cycles += round((rough - cycles) * order) / order
        if abs(cycles) * points.size * order < 0.05 and not window.piloted:
            return Fault("phase", at, float(np.degrees(phase_errors.mean())))
        return Fault("carrier", at, cycles)

    def _gain_size(self, window: Window) -> Fault | None:
        """A given gain so far off in size that cancelling leaves much of the first user."""
        if self._user == 1 or window.piloted:
            return None
        expected = np.abs(window.gains) * self._link.powers[0] ** 0.5 * ~window.pilots
        size = np.sum(window.top_two[:, 1] * expected) / max(np.sum(expected**2), 1e-300)
        # An amplifier takes some off, and a few symbols say little: users may share a codeword.
        if window.positions.size < 2 * SEARCH_SYMBOLS or 0.5 < size < 2:
            return None
        return Fault("gain", self._position, float(size))
