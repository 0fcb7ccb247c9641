"""The bit-true tester, a parallel BER tester (BERT): the definition that the RTL must equal.

Each copy is a channel emulator and a detector. It multiplies the clean samples by its own fading
gain, and adds the shared Gaussian noise with its own random signs. It rounds only then, with
triangular (TPDF) dither, so even a signal far below one LSB keeps its amplitude.

Revision 1's dither has only four fraction bits, so it truncates the faded signal to 1/16 LSB. That
biases the amplitude of a weak signal, and of one with as few levels as MSK has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import IQ, Ints, Words
from ..errors import InputError
from ..waveform import Link
from ..waveform.symbols import bit_errors, join
from . import fades, xoshiro
from .detector import BitTrueDetector
from .formats import FixedFormat
from .noise import INDEX_BITS, NoiseSettings
from .words import FLAG_PILOT, GAIN, SYMBOL, Field, Word

REVISION = 2
FLAG_HOLD = 1
REFERENCE = Word(
    "reference",
    (
        *GAIN.fields,
        *SYMBOL.fields[:2],
        Field("flags", 8, f"{FLAG_HOLD}: keep the last fade; {FLAG_PILOT}: count no errors"),
    ),
)
TALLY = Word(
    "tally",
    (Field("value", 32, "A symbol's bit errors in all copies; or a copy's checksum or errors"),),
)
#: After a transfer's tallies each copy gives its checksum, and then its bit errors.
REPORT_WORDS = 2
#: Set in a copy's error count if one of its results was not valid in the expected clock.
MISSED = 2**31
#: The checksum is a multiple-input signature register (MISR) with the polynomial of CRC-32.
POLYNOMIAL = 0x1_04C1_1DB7
#: What the `flags` of a reference word load, while the `load` register is 1.
LOAD_STEP, LOAD_LEVEL, LOAD_STATE, LOAD_FADE, LOAD_SEED = range(5)
#: The PRNG steps that fill the noise pipeline, and how many words the dither leads the noise by.
PRIMING_STEPS, DITHER_LEAD = 4, 2
#: The dither's fraction bits. Each I and Q has its own DITHER_BITS. The FINE_BITS below those are
#: one signed random number a beat, which each value takes bit-rotated by its place in the beat.
DITHER_BITS, FINE_BITS = 4, 12
FRACTION_BITS = DITHER_BITS + FINE_BITS
#: Centres the sum of two uniform numbers, and adds the half LSB that makes truncation round.
DITHER_OFFSET = 2 ** (DITHER_BITS - 1) - 1
_PIECE_SAMPLES = 2**16


@dataclass(frozen=True, eq=False)
class CopySettings:
    """What the tester is loaded with.

    Attributes:
        noise: The table and the states of the one generator that all copies share.
        fades: The table of `fades.ENTRIES` gains.
        seeds: For each copy, the state of its own PRNG, oldest word first.
    """

    noise: NoiseSettings
    fades: Ints
    seeds: Ints

    def check(self, copies: int, lanes: int, format: FixedFormat) -> None:
        """Raise InputError unless these fit a tester with these copies, lanes and format."""
        self.noise.check(lanes, format)
        if self.fades.dtype != np.uint16 or self.fades.shape != (fades.ENTRIES,):
            raise InputError(f"give the tester {fades.ENTRIES} fades, as uint16")
        seeds, shape, bits = self.seeds, (copies, fades.LONG_LAG), fades.word_bits(lanes)
        if seeds.dtype != np.uint16 or seeds.shape != shape or int(seeds.max()) >> bits:
            raise InputError(f"give the tester seeds of {bits} bits, as uint16 of shape {shape}")

    def words(self, table: bool = True) -> Words:
        """The reference words that load these settings; without `table`, all but the fades."""
        parts = {
            LOAD_LEVEL: self.noise.levels,
            LOAD_STATE: self.noise.states,
            LOAD_STEP: np.zeros(PRIMING_STEPS, int),
            LOAD_FADE: self.fades if table else self.fades[:0],
            LOAD_SEED: self.seeds[::-1],  # they are shifted in through the first copy
        }
        values = np.concatenate([part.ravel().astype(np.int64) for part in parts.values()])
        words = np.zeros(values.size, REFERENCE.dtype)
        words["i"], words["q"] = values.astype(np.int16), (values >> 16).astype(np.int16)
        words["index"] = np.concatenate([np.arange(part.size) for part in parts.values()])
        words["flags"] = np.repeat(list(parts), [part.size for part in parts.values()])
        return words


def product_shift(format: FixedFormat, sample_bits: int) -> int:
    """The shift after fading that maps the stream's full scale to the detector's."""
    return fades.FADE_BITS + sample_bits - format.input_bits


def kept_bits(revision: int) -> int:
    """The fraction bits of the dither, to which the faded signal is truncated."""
    return FRACTION_BITS if revision > 1 else DITHER_BITS


def split_reports(words: Words, copies: int) -> tuple[Ints, Ints, Ints]:
    """A transfer's output as each symbol's errors, each copy's checksum, and each copy's errors."""
    tallies, reports = np.split(words["value"], [-REPORT_WORDS * copies])
    return tallies, reports[::REPORT_WORDS], reports[1::REPORT_WORDS]


class BitTrueTester:
    """Runs transfer after transfer, from when the core was loaded.

    As in the core, a sum beyond the detector's input wraps; `FadeScale` leaves the headroom that
    prevents it.
    """

    def __init__(
        self,
        settings: CopySettings,
        link: Link,
        format: FixedFormat,
        sample_bits: int,
        user: int = 1,
        detection: str = "sequential",
        revision: int = REVISION,
    ) -> None:
        self._waveform, self._receiver = link.waveform, (link, format, user, detection)
        self._supplied = takes_gains(link, user, detection)
        self._bits, self._shift = format.input_bits, product_shift(format, sample_bits)
        levels, self._states = settings.noise.levels, settings.noise.states
        self._sums = np.add.outer(levels, levels).ravel().astype(np.int32)
        self._table, self._seeds = settings.fades.astype(np.int32), settings.seeds.copy()
        self._lanes, self._has_fine = len(self._states), kept_bits(revision) > DITHER_BITS

    def run(self, samples: IQ, references: Words, repeats: int = 1) -> Words:
        """The output for a transfer that holds these whole symbols `repeats` times."""
        length, count = self._waveform.symbol_samples, len(references)
        rows, copies = samples.reshape(count, length, 2), range(len(self._seeds))
        detectors = [BitTrueDetector(*self._receiver) for _ in copies]
        held, checksums, errors = np.zeros((3, len(copies)), np.int64)
        tallies = np.zeros(count * repeats, np.int64)
        step = max(1, _PIECE_SAMPLES // length // self._lanes) * self._lanes  # so, whole beats
        for start in range(0, tallies.size, step):
            places = np.arange(start, min(start + step, tallies.size))
            words, clean = references[places % count], rows[places % count].astype(np.int32)
            draws = (words["flags"] & FLAG_HOLD == 0) | (places == 0)
            sent, shared = join(self._waveform, words["index"], words["psk"]), self._noise(clean)
            for copy in copies:
                signs, drawn = self._draw(copy, draws)
                gains = np.append(held[copy], drawn).astype(np.int32)[np.cumsum(draws)]
                held[copy] = gains[-1]
                heard = self._channel(clean, gains, signs, *shared)
                results = detectors[copy].receive(heard, self._gain_words(words, gains))
                wrong = bit_errors(sent, join(self._waveform, results["index"], results["psk"]))
                wrong[words["flags"] & FLAG_PILOT > 0] = 0
                tallies[places] += wrong
                errors[copy] += wrong.sum()
                checksums[copy] = checksum(results, int(checksums[copy]))
        reports = np.stack([checksums, errors % MISSED], axis=1).ravel()
        return np.concatenate([tallies, reports]).astype(np.uint32).view(TALLY.dtype)

    def _noise(self, clean: Ints) -> tuple[Ints, Ints]:
        """The noise and the dither for each I and Q of `clean`, with FRACTION_BITS."""
        count, lanes = clean.size // 2, self._lanes
        beats = -(-count // lanes)
        drawn = xoshiro.words(self._states, beats + DITHER_LEAD).ravel()
        self._states = xoshiro.skip(self._states, beats)
        indices = [drawn[:count] >> 2 * INDEX_BITS * part & self._sums.size - 1 for part in (0, 1)]
        ahead = drawn[DITHER_LEAD * lanes :]
        second, first = np.divmod(
            (ahead[:count] >> 4 * INDEX_BITS).astype(np.int32), 2**DITHER_BITS
        )
        # A sum and a difference of two uniform numbers are both triangular, and uncorrelated.
        dither = np.stack([first + second, first + (2**DITHER_BITS - 1 - second)], axis=1)
        dither = dither - DITHER_OFFSET << FINE_BITS
        if self._has_fine:
            dither += _fine_dither(ahead[::lanes], 2 * lanes).reshape(-1, 2)[:count]
        return self._sums[np.stack(indices, axis=1)] << FRACTION_BITS, dither

    def _draw(self, copy: int, draws: Ints) -> tuple[Ints, Ints]:
        """A copy's noise sign for each I and Q, and a new fade for each symbol in `draws`."""
        length, lanes = self._waveform.symbol_samples, self._lanes
        count, newest = draws.size * length, fades.LONG_LAG - 1
        words = fades.extend(self._seeds[copy], -(-count // lanes))
        self._seeds[copy] = words[-fades.LONG_LAG :]
        bits = np.unpackbits(
            words[newest:, None].astype("<u2").view(np.uint8), 1, 2 * lanes, "little"
        )
        entries = fades.entries(words, newest + np.flatnonzero(draws) * length // lanes)
        return 1 - 2 * bits.reshape(-1, 2)[:count].view(np.int8), self._table[entries]

    def _channel(self, clean: Ints, gains: Ints, signs: Ints, noise: Ints, dither: Ints) -> IQ:
        total = (clean * gains[:, None, None]).reshape(-1, 2) >> self._shift - FRACTION_BITS
        total += signs * noise + dither
        spare = 32 - self._bits
        return (total << spare - FRACTION_BITS >> spare).astype(np.int16)

    def _gain_words(self, words: Words, gains: Ints) -> IQ | None:
        if not self._supplied:
            return None
        faded = np.stack([words["i"] * gains, words["q"] * gains], axis=1)
        return (faded >> fades.FADE_BITS).astype(np.int16)


def _fine_dither(words: Ints, values: int) -> Ints:
    """The dither's fine bits: a row for each beat, from the low bits of its first lane's word.

    Those bits also pick a later noise value, but each copy gives that a random sign.
    """
    fine, turns = words[:, None] % 2**FINE_BITS, np.arange(values, dtype=np.uint32) % FINE_BITS
    rotated = fine << turns | fine >> FINE_BITS - turns
    return (rotated << 32 - FINE_BITS).astype(np.int32) >> 32 - FINE_BITS


def takes_gains(link: Link, user: int, detection: str) -> bool:
    """Whether the copies get the true channel gain, rather than use pilots or need none."""
    return link.needs_gain(user, detection) and not link.waveform.pilot_interval


def checksum(results: Words, total: int = 0) -> int:
    """The MISR: step once for each result, then XOR in the result's four 32-bit words."""
    for word in np.bitwise_xor.reduce(results.view("<u4").reshape(len(results), -1), 1).tolist():
        total = total << 1 ^ (total >> 31) * POLYNOMIAL ^ word
    return total
