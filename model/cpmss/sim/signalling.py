"""Every scheme in one form: a symbol is a template, multiplied by a point on the unit circle."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Ints, Reals
from ..errors import InputError
from ..waveform.codebook import Codebook, codeword_chips, rotations
from ..waveform.cpm import chip_samples, chip_states, settled_phase
from ..waveform.symbols import air_length, check_symbols, psk_points, split
from ..waveform.transmitter import Transmitter
from .scenario import Scenario

#: The length of the root-raised-cosine pulse, in chips.
SRRC_SPAN = 6
#: About how many complex values a step handles at once.
BATCH_VALUES = 2**18
#: Limits on a table of superpositions: its rows, the samples that fill it, and those it keeps.
MAX_TUPLES = 2**16
MAX_TUPLE_SAMPLES = 2**26
MAX_TUPLE_SPILL = 2**21


def modulate(scenario: Scenario, symbols: ArrayLike) -> Complexes:
    """One packet of any scheme, as `cpmss.modulate` makes one of IM or CIM."""
    rows = np.atleast_2d(symbols)
    if len(rows) != scenario.link.users:
        raise InputError(f"give one row of symbols a user: {scenario.link.users}, not {len(rows)}")
    checked = np.stack([check_symbols(scenario.waveform, row) for row in rows])
    return np.concatenate([np.zeros(0, complex), *signalling(scenario).pieces(checked)])


def srrc_pulse(rolloff: float, oversampling: int) -> Reals:
    """The root-raised-cosine pulse, with the energy of one chip at power 1."""
    t = np.arange(SRRC_SPAN * oversampling + 1) / oversampling - SRRC_SPAN / 2
    # Written with sinc, the pulse has no singularities to treat apart.
    edges = sum(np.cos(np.pi * (t + x)) * np.sinc(rolloff * t + x) for x in (0.25, -0.25))
    pulse = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges
    return pulse * np.sqrt(oversampling / (pulse @ pulse))


class Signalling:
    """A scenario's templates, and the way to and from samples.

    Attributes:
        chips: All users' codewords, a row each.
        templates: Their waveforms, each `spill` samples longer than a symbol.
        points: The phase factor of each label. Labels are CIM's PSK bits. In DSSS they carry no
            data, and stand for the CPM phase that the bits so far have accumulated.
        memoryless: Whether rows and labels are all that there is to the signal.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        waveform, codewords = scenario.waveform, scenario.codewords
        self.amplitudes = np.sqrt(scenario.link.powers)
        self.points = psk_points(waveform.psk_bits)
        self.spill = self._lead = 0
        self._continuous = waveform.phase == "continuous" and scenario.scheme != "cim-srrc"
        self.memoryless = waveform.memory == 1 or not self._continuous
        self._whole = replace(waveform, index_bits=(codewords - 1).bit_length())
        self.chips = codeword_chips(self._whole)[:codewords].astype(np.int8)

        if scenario.antipodal:
            self.chips[1::2] = -self.chips[::2]
            if self._continuous:
                ones = np.arange(waveform.mod_index.denominator)
                self.points = np.exp(1j * settled_phase(waveform.mod_index, 2 * ones))
        if scenario.scheme == "cim-srrc":
            oversampling = waveform.oversampling
            pulse = srrc_pulse(scenario.rolloff, oversampling)
            taps = np.pad(pulse, (0, oversampling - 1)).reshape(-1, oversampling).astype(complex)
            chips = np.pad(self.chips, [(0, 0), (0, SRRC_SPAN)])
            self.templates = Codebook.of(chips, len(taps), 1, lambda _, a: np.transpose(a) @ taps)
            self.spill = pulse.size - 1
            self._lead = (self.spill - oversampling + 1) // 2  # centres each pulse in its chip
        else:
            self.templates = Codebook.modulated(waveform, self.chips)

    def own(self, user: int) -> slice:
        """The rows of a user's codewords; users count from 0 here."""
        size = self.scenario.waveform.codewords
        first = user * size if self.scenario.codebooks == "separate" else 0
        return slice(first, first + size)

    def encode(self, symbols: Ints) -> tuple[Ints, Ints]:
        """Each symbol's index and label. Users run down the first axis."""
        symbols = symbols.astype(np.intp, copy=False)  # `take` accepts nothing wider
        if self.scenario.antipodal:
            return symbols, (np.cumsum(symbols, axis=-1) - symbols) % self.points.size
        return split(self.scenario.waveform, symbols)

    def rotations(self, count: int, first: int = 0) -> Complexes:
        """The known phase factor of `count` symbols of a packet, from its `first`."""
        if self._continuous:
            return rotations(self.scenario.waveform, first + np.arange(count))
        return np.ones(count, complex)

    def superpose(self, rows: Callable[[Ints], Complexes], index: Ints, label: Ints) -> Complexes:
        """The users' sum, a row a symbol. `rows` looks up templates, or anything linear in them."""

        def share(user: int) -> Complexes:
            part = rows(self.own(user).start + index[user])
            factors = (self.amplitudes[user] * self.points).astype(part.dtype)
            if (factors != 1).any():
                part *= factors[label[user], None]
            return part

        total = share(0)
        for user in range(1, len(index)):
            total += share(user)
        return total

    def pieces(self, symbols: Ints) -> Iterator[Complexes]:
        """The samples of a packet. IM and CIM, whose pilot blocks can be long, come in pieces."""
        link, waveform = self.scenario.link, self.scenario.waveform
        firsts = np.array([[self.own(user).start] for user in range(link.users)])
        if self.scenario.antipodal or self.spill:
            return iter([self._benchmark_samples(symbols, firsts)])
        transmitter = Transmitter(replace(link, waveform=self._whole))
        rows = symbols + (firsts << waveform.psk_bits)
        # The noise that a seed draws depends on the piece sizes, so a usual batch is left whole.
        short = air_length(waveform, rows.shape[1]) * waveform.symbol_samples <= 4 * BATCH_VALUES
        return iter([transmitter.send(rows)]) if short else transmitter.pieces(rows)

    def _benchmark_samples(self, symbols: Ints, firsts: Ints) -> Complexes:
        waveform = self.scenario.waveform
        count, length = symbols.shape[1], waveform.symbol_samples
        if not self.memoryless:
            total = np.zeros((count * waveform.chips, waveform.oversampling), complex)
            for amplitude, chips in zip(self.amplitudes, self.chips[symbols + firsts], strict=True):
                settled, active = chip_states(chips.ravel(), waveform.memory)
                for part in (slice(at, at + 2**14) for at in range(0, len(total), 2**14)):
                    samples = chip_samples(waveform, settled[part], [row[part] for row in active])
                    total[part] += amplitude * samples
            return total.ravel()
        rows = self.superpose(self.templates.__getitem__, *self.encode(symbols))
        if not self.spill:
            rows *= self.rotations(count)[:, None]
            return rows.ravel()
        samples = np.zeros((count + 1, length), complex)
        samples[:-1] = rows[:, :length]
        samples[1:, : self.spill] += rows[:, length:]
        return samples.ravel()[self._lead : self._lead + count * length]

    def match(self, rows: Complexes) -> Complexes:
        """The correlations of rows as long as the templates, scaled to amplitude."""
        return self.templates.match(rows) / self.scenario.waveform.symbol_samples

    def correlate(self, rows: Complexes, first: int = 0) -> Complexes:
        """The correlations of a packet's symbols from its `first`, derotated."""
        count, length = rows.shape
        if self.spill:
            padded = np.pad(rows.ravel(), (self._lead, length - self._lead)).reshape(-1, length)
            rows = np.hstack([padded[:-1], padded[1:, : self.spill]])
        return self.match(rows) * self.rotations(count, first).conj()[:, None]

    @cached_property
    def gram(self) -> Complexes:
        """Row u holds the correlations that template u gives."""
        return self.templates.gram(self.scenario.waveform.symbol_samples)

    @cached_property
    def _tuple_shape(self) -> tuple[int, ...]:
        users = self.scenario.link.users
        return (self.scenario.waveform.codewords,) * users + (self.points.size,) * users

    @property
    def tabulable(self) -> bool:
        """Whether every superposition of the users' symbols can be worked out in advance."""
        tuples = np.prod(self._tuple_shape, dtype=float)
        most = min(MAX_TUPLES, MAX_TUPLE_SAMPLES / self.templates.length)
        return self.memoryless and tuples <= most and tuples * self.spill <= MAX_TUPLE_SPILL

    def superpositions(self) -> Iterator[Complexes]:
        """The samples of every tuple of symbols, some rows at a time, in `tuple_number` order."""
        digits = np.indices(self._tuple_shape).reshape(2, self.scenario.link.users, -1)
        step = max(1, BATCH_VALUES // self.templates.length)
        for at in range(0, digits.shape[-1], step):
            yield self.superpose(self.templates.__getitem__, *digits[..., at : at + step])

    def tuple_number(self, symbols: Ints) -> Ints:
        index, label = self.encode(symbols)
        return np.ravel_multi_index((*index, *label), self._tuple_shape)


@lru_cache(maxsize=2)
def signalling(scenario: Scenario) -> Signalling:
    return Signalling(scenario)
