"""Each tester copy's own PRNG, which gives the signs of its noise and its Rayleigh fades.

The PRNG is a lagged Fibonacci generator with XOR: an LFSR in each bit of a word. Fades come from an
inverse-CDF table, addressed by a uniform number in floating point. Its exponent is the length of a
run of random zeros, so the deepest fades are resolved as finely as the common ones.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Ints, Reals

#: Each word is the XOR of the two at these lags. x^47 + x^27 + 1 is primitive.
SHORT_LAG, LONG_LAG = 20, 47
#: The bits of each word in which zeros are counted, and the most all-zero words in a run.
RUN_BITS, RUN_WORDS = 8, 7
MANTISSA_BITS = 4
OCTAVES = RUN_BITS * (RUN_WORDS + 1)
ENTRIES = OCTAVES << MANTISSA_BITS
#: An entry of the table is an unsigned fraction of so many bits.
FADE_BITS = 16

_TRAILING_ZEROS = np.array([(byte & -byte).bit_length() - 1 for byte in range(2**RUN_BITS)])


def word_bits(lanes: int) -> int:
    """The PRNG's width: a sign bit for I and for Q of each lane, and at least RUN_BITS."""
    return max(RUN_BITS, 2 * lanes)


def draw_seeds(copies: int, lanes: int, rng: np.random.Generator) -> Ints:
    return rng.integers(2 ** word_bits(lanes), size=(copies, LONG_LAG), dtype=np.uint16)


def extend(seed: Ints, count: int) -> Ints:
    """A generator's LONG_LAG words, oldest first, and the `count` that follow them."""
    words, filled = np.concatenate([seed, np.zeros(count, seed.dtype)]), LONG_LAG
    while filled < words.size:
        # Squaring the polynomial doubles both lags, so ever more words can be made at once.
        doublings = (filled // LONG_LAG).bit_length() - 1
        short, long = SHORT_LAG << doublings, LONG_LAG << doublings
        size = min(short, words.size - filled)
        words[filled:][:size] = words[filled - short :][:size] ^ words[filled - long :][:size]
        filled += size
    return words


def entries(words: Ints, places: Ints) -> Ints:
    """The fading table's address when the PRNG's newest word is the one at each of `places`."""
    low = words % 2**RUN_BITS
    marks = np.flatnonzero(low)
    mark = marks[np.searchsorted(marks, places) - 1]
    octave = RUN_BITS * np.minimum(places - 1 - mark, RUN_WORDS) + _TRAILING_ZEROS[low[mark]]
    return octave << MANTISSA_BITS | words[places] % 2**MANTISSA_BITS


def chances() -> Reals:
    """Each entry's probability. The last octaves also take the small tail beyond them."""
    octave = np.arange(ENTRIES) >> MANTISSA_BITS
    last = octave >= RUN_BITS * RUN_WORDS
    return 2.0 ** -(octave + 1 + MANTISSA_BITS) / (1 - last / 2**RUN_BITS)


def rayleigh() -> Reals:
    """The inverse CDF of Rayleigh fading of mean power 1, at the middle of each entry's span."""
    octave, mantissa = np.divmod(np.arange(ENTRIES), 2**MANTISSA_BITS)
    uniform = (1 + (mantissa + 0.5) / 2**MANTISSA_BITS) * 2.0 ** -(octave + 1)
    power = -np.log1p(-uniform)
    # The strongest entry covers an unbounded tail, so it takes that tail's mean power. Its median
    # would leave the mean of all 1% short.
    power[power.argmax()] = 1 + np.log(2 ** (MANTISSA_BITS + 1))
    return np.sqrt(power)
