"""Following one packet symbol by symbol: the probe, the two loops, and the sync word."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise

from ...arrays import Ints
from ...packet.format.frame import MIN_INDEX_BITS, Header
from .despreader import BitTrueDespreader, Pick, magnitude, pick
from .spec import (
    GAIN_BITS,
    GLANCE_SYMBOLS,
    MAX_LATENESS,
    MAX_SLIP,
    NEAR_BINS,
    NEAR_SAMPLES,
    PATTERN,
    POOL_LEVEL,
    PROBE_SYMBOLS,
    PULSE_FRACTION,
    REWIND,
    SETTLING,
    TIME_FRACTION,
    TURN_BITS,
    UNSEEN,
    ReceiverSpec,
    Rule,
)

#: Each codeword leaves the phase this far behind.
QUARTER_TURN = 2 ** (TURN_BITS - 2)


class Stage(IntEnum):
    """What a demodulator is following."""

    NOTHING = 0
    PREAMBLE = 1
    HEADER = 2
    BODY = 3


@dataclass(eq=False)
class Demodulator:
    """The state of one packet.

    Attributes:
        strength, merit: Of the candidate that started it; the sum of its probe's magnitudes.
        time, slip: Where the next symbol starts, and how much longer than a period each one is.
        phase, frequency: Of the carrier, at that symbol's first sample.
        amplitude, noise: Leaky sums of the picked codeword's magnitude, and of the others'.
        costs: For each part of `PATTERN`, how badly the latest symbols fit it.
        best: The cost of the whole pattern that `rows` follow.
        doubt: Below 0 if that was a clear sync word, beside the loudest packet of its time.
        rows, gains: The correlations of the header or the body so far, and the gain of each.
        parts: Those of the pool that its body holds, a bit each.
        opening_amplitude, start, snr: As the header ended.
        carrier: `frequency` halfway through the body.
    """

    spec: ReceiverSpec
    stage: Stage = Stage.NOTHING
    strength: int = 0
    merit: int = 0
    time: int = 0
    slip: int = 0
    phase: int = 0
    frequency: int = 0
    age: int = 0
    amplitude: int = 0
    noise: int = 0
    gain: int = 0
    costs: list[int] = field(default_factory=lambda: [UNSEEN * (u > 0) for u in PATTERN[:-1]])
    best: int = 0
    doubt: int = 0
    rows: list[Ints] = field(default_factory=list)
    gains: list[int] = field(default_factory=list)
    header: Header | None = None
    parts: int = 0
    opening_amplitude: int = 0
    start: int = 0
    snr: int = 0
    carrier: int = 0

    @property
    def sample(self) -> int:
        return self.time >> TIME_FRACTION

    @property
    def stale(self) -> bool:
        """Whether its preamble has gone with no sync word. If steady, `merit` is 1.5 amplitudes."""
        return self.stage == Stage.PREAMBLE and 2 * self.amplitude < self.merit

    @property
    def faded(self) -> bool:
        """Whether its sender seems to have stopped in the body."""
        return 4 * self.amplitude < 3 * self.opening_amplitude

    def is_near(self, time: int, frequency: int) -> bool:
        aligned = (self.sample - time + NEAR_SAMPLES) % self.spec.period <= 2 * NEAR_SAMPLES
        return aligned and abs(self.frequency - frequency) <= NEAR_BINS << self.spec.bin_shift

    def follow(self, despreader: BitTrueDespreader) -> None:
        """Take the next symbol."""
        format = self.header.format if self.header else None
        rule = Rule.PSK if format and format.psk_bits else Rule.INDEX
        if self.age < SETTLING:
            rule = Rule.FIRST
        if not format:
            self.gain = min((8 * POOL_LEVEL << GAIN_BITS) // (self.amplitude + 1), 2**GAIN_BITS - 1)
        codewords = slice(2 ** (format.index_bits if format else MIN_INDEX_BITS))
        correlations = self._correlate(despreader, 0, codewords)
        self.rows.append(correlations)
        self.gains.append(self.gain)
        picked = pick(correlations, rule)
        self._steer(despreader, picked, rule)
        self.amplitude += picked.magnitude - (self.amplitude >> 3)
        if not format:
            self.noise += picked.total - picked.magnitude - (self.noise >> 3)
            if rule != Rule.FIRST:
                self._frame(picked)
        self.age += 1

    def _correlate(self, despreader: BitTrueDespreader, late: int, codewords: slice) -> Ints:
        time = (self.time >> TIME_FRACTION - PULSE_FRACTION) + (late << PULSE_FRACTION)
        phase = self.phase + late * self.frequency
        return despreader.correlate(time, phase, self.frequency, codewords)

    def _steer(self, despreader: BitTrueDespreader, picked: Pick, rule: Rule) -> None:
        """Two loops of the second order, both led by the picked codeword."""
        gear = self.spec.gears[-1 if self.header else min(self.age, SETTLING)]
        only = slice(picked.codeword, picked.codeword + 1)
        early, late = (
            magnitude(*self._correlate(despreader, side, only)[0].tolist()) for side in (-1, 1)
        )
        lateness = _held((late - early) * self.gain, MAX_LATENESS)
        self.slip = _held(self.slip + (lateness >> gear.slip), MAX_SLIP)
        before = self.sample
        self.time += (self.spec.period << TIME_FRACTION) + self.slip + (lateness >> gear.time)

        error = angle(picked.i, picked.q)
        if rule == Rule.PSK:
            error = (error + 2**13) % 2**14 - 2**13
        self.phase += self.frequency * (self.sample - before) - QUARTER_TURN
        self.phase += error * gear.phase << 10
        self.frequency += error * gear.frequency >> 4

    def _frame(self, picked: Pick) -> None:
        """Start the header afresh whenever the latest symbols are the best sync word yet.

        A symbol costs what its score lacks of the highest, and one of the sync word's earns half of
        its score. So only a good fit costs less than nothing, at any level. The preamble's earn
        nothing, or any fade after them would pass for the sync word.
        """
        top, scores = picked.scores[picked.codeword], picked.scores
        *self.costs, cost = (
            before + top - scores[codeword] - (scores[codeword] >> 1 if codeword else 0)
            for before, codeword in zip([0, *self.costs], PATTERN, strict=True)
        )
        if cost < (self.best if self.stage == Stage.HEADER else 0):
            self.stage, self.best, self.rows, self.gains = Stage.HEADER, cost, [], []

    def measured_snr(self) -> int:
        """In quarters of a dB. Noise's own share of the picked magnitude is taken off."""
        ratio = min(7 * 64 * self.amplitude // (self.noise + 1), 2**15 - 1)
        power = max(ratio * ratio - 2608, 64)
        octaves = power.bit_length() - 7
        logarithm = 64 * octaves + (power >> octaves)
        return _held((193 * logarithm >> 10) + self.spec.snr_offset, 127)


def probe(
    spec: ReceiverSpec, despreader: BitTrueDespreader, time: int, frequency: int, floor: int
) -> Demodulator | None:
    """A demodulator for a candidate, if codeword 0 has been turning steadily there.

    Every symbol of a strong packet makes a candidate, and a glance tells most of those. It also
    tells an amplitude under `floor`.
    """
    values: list[complex] = []
    sizes = []
    for back in range(PROBE_SYMBOLS):
        start = time - back * spec.period << PULSE_FRACTION
        phase = back * (QUARTER_TURN - frequency * spec.period)
        i, q = despreader.correlate(start, phase, frequency, slice(1))[0].tolist()
        values.append(complex(i, q))
        sizes.append(magnitude(i, q))
        if len(sizes) == GLANCE_SYMBOLS and 2 * sum(sizes) <= max(4 * max(sizes), floor):
            return None
    energy = int(sum(value.real**2 + value.imag**2 for value in values))
    turn = sum(new * old.conjugate() for new, old in pairwise(values))
    excess = max(energy.bit_length() - 14, 0)
    energy, i, q = (int(each) >> excess for each in (energy, turn.real, turn.imag))
    if 4 * (i * i + q * q) <= energy * energy:
        return None
    return Demodulator(
        spec,
        Stage.PREAMBLE,
        merit=sum(sizes),
        time=time - (REWIND - 1) * spec.period << TIME_FRACTION,
        frequency=frequency + (angle(i, q) << 14 - spec.sf),
        amplitude=2 * sum(sizes[:GLANCE_SYMBOLS]),
    )


def angle(i: int, q: int) -> int:
    """Of i + jq, in 2**-16 of a turn, within half a degree for all but the smallest."""
    small, large = sorted((abs(i), abs(q)))
    tangent = (small << 8) // (large + 1)
    result = tangent * (11008 - 11 * tangent) >> 8
    if abs(q) > abs(i):
        result = 2**14 - result
    if i < 0:
        result = 2**15 - result
    return -result if q < 0 else result


def _held(value: int, limit: int) -> int:
    return min(max(value, -limit), limit)
