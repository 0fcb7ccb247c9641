"""What is fixed when a searcher is built, and the constants that its model and its RTL share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ..arrays import Complexes, Ints, Reals
from ..errors import InputError, check_choice, check_int, check_real
from ..waveform import Waveform

MIN_SF, MAX_SF = 5, 10
TRANSFORMS = (1, 2, 4, 8)
#: More than the block RAM of any board holds.
MAX_CELLS = 2**20
BIN_BITS = 12
#: Samples a chip.
OVERSAMPLING = 4
#: The words that each symbol period gives.
CANDIDATES = 4

#: The filter's taps reach this many samples each way, and its sums lose this many low bits.
REACH, FILTER_SHIFT = 3, 7
FILTERED_BITS = 18
#: A period's first filtered value is centred this many samples before its first sample.
FILTER_LAG = 2
#: Bits of an energy that choose its gain, and of I and Q after that gain, when their RMS is 8.
MANTISSA_BITS, LEVELLED_BITS = 6, 6
#: A turn has 2**ANGLE_BITS phasors, whose length is 2**PHASOR_SHIFT.
ANGLE_BITS, PHASOR_SHIFT = 6, 5
#: A sum loses 2**-LEAK_SHIFT of itself each period. Noise adds NOISE_POWER on average.
SUM_BITS, LEAK_SHIFT, NOISE_POWER = 12, 4, 16
#: Where noise holds a sum, and so where every sum starts.
NOISE_SUM = NOISE_POWER << LEAK_SHIFT
#: The depth of each part of a large memory, at which a RAMB18 is four bits wide.
BANK_WORDS = 4096
#: How many cells noise alone should take over the threshold in a period.
FALSE_RATE = 0.05


def default_offset(sf: int) -> float:
    """In cycles a chip: a quarter, halved for each SF above 8 so that the work stays the same."""
    return 0.25 / 2 ** max(0, sf - 8)


@dataclass(frozen=True)
class SearchSettings:
    """The registers of a search. Bins are numbered from the lowest frequency that was built."""

    threshold: int
    first_bin: int
    last_bin: int

    def __post_init__(self) -> None:
        for name, bits in (
            ("threshold", SUM_BITS),
            ("first_bin", BIN_BITS),
            ("last_bin", BIN_BITS),
        ):
            object.__setattr__(self, name, check_int(name, getattr(self, name), 0, 2**bits - 1))


@dataclass(frozen=True)
class SearcherSpec:
    """The build parameters of a searcher.

    Attributes:
        sf: The packets' spreading factor, 5 to 10.
        max_offset: How far the search reaches each way, as a share of the chip rate, up to 1/2.
            It becomes the outermost bin's frequency. The default, None, is a quarter, halved for
            each SF above 8.
        transforms: How many run side by side: 1, 2, 4 or 8. They change the speed, and no word.
    """

    sf: int = 7
    max_offset: float | None = None
    transforms: int = 1

    def __post_init__(self) -> None:
        put = partial(object.__setattr__, self)
        put("sf", check_int("the searcher's sf", self.sf, MIN_SF, MAX_SF))
        check_choice("transforms", self.transforms, TRANSFORMS)
        put("transforms", check_int("transforms", self.transforms, 1, TRANSFORMS[-1]))
        offset = default_offset(self.sf) if self.max_offset is None else self.max_offset
        put("max_offset", self._side(offset) / self.bin_cells)
        if self.bins * self.bin_cells > MAX_CELLS:
            most = (MAX_CELLS // self.bin_cells - 1) // 2 / self.bin_cells
            raise InputError(
                f"at SF {self.sf} a searcher reaches at most {most:.4f} of the chip rate, which is "
                "already more than any board's memory holds; narrow the range"
            )

    def _side(self, offset: float) -> int:
        offset = check_real("the searcher's range, as a share of the chip rate,", offset, 0, 0.5)
        return max(0, math.ceil(offset * self.bin_cells - 0.5))

    @property
    def waveform(self) -> Waveform:
        """The signal whose codeword 0 makes the preamble."""
        return Waveform(self.sf, self.sf - 2, oversampling=OVERSAMPLING)

    @property
    def chips(self) -> int:
        return 2**self.sf - 1

    @property
    def period(self) -> int:
        """The samples in a symbol period."""
        return OVERSAMPLING * self.chips

    @property
    def bin_cells(self) -> int:
        """The sums that a bin keeps, two of them unused; also the bins in one chip rate."""
        return 2 ** (self.sf + 1)

    @cached_property
    def side(self) -> int:
        """The bins on each side of the one at zero."""
        return round((self.max_offset or 0) * self.bin_cells)

    @property
    def reach(self) -> float:
        """The outermost bin's frequency in cycles a chip."""
        return self.side / self.bin_cells

    @property
    def bins(self) -> int:
        return 2 * self.side + 1

    @property
    def rounds(self) -> int:
        """The bins that each transform takes in turn."""
        return -(-self.bins // self.transforms)

    @property
    def bands(self) -> int:
        """How many filters share the range, each serving about an eighth of the chip rate."""
        return max(1, -(-8 * (self.bins - 1) // self.bin_cells))

    @property
    def band_of_bin(self) -> Ints:
        """Bands change only where a round of the most transforms does."""
        width = TRANSFORMS[-1] * max(1, -(-(self.bins - 1) // (self.bands * TRANSFORMS[-1])))
        return np.minimum(np.arange(self.bins) // width, self.bands - 1)

    @property
    def taps(self) -> Complexes:
        """For each band, the half-sine pulse moved to its centre, from -`REACH` to `REACH`."""
        of = self.band_of_bin
        centres = np.bincount(of, np.arange(self.bins) - self.side) / np.bincount(of)
        chips = np.arange(-REACH, REACH + 1) / OVERSAMPLING
        carriers = np.exp(-2j * np.pi * np.outer(centres / self.bin_cells, chips))
        return np.rint(2 ** (FILTER_SHIFT - 1) * np.cos(np.pi / 2 * chips) * carriers)

    @property
    def gains(self) -> Ints:
        """For an energy's leading bits, one over their root; an odd SF adds a factor of √2."""
        leading = np.arange(2**MANTISSA_BITS).clip(2 ** (MANTISSA_BITS - 2)) + 0.5
        return np.rint(512 * np.sqrt(2 ** (self.sf % 2) / leading)).astype(np.int64)

    @property
    def phasors(self) -> Complexes:
        """One turn, clockwise."""
        turns = np.arange(2**ANGLE_BITS) / 2**ANGLE_BITS
        return np.rint(2**PHASOR_SHIFT * np.exp(-2j * np.pi * turns))

    @property
    def power_shift(self) -> int:
        """What brings a correlation's power to `NOISE_POWER` on average."""
        return self.sf + 3

    def symbol_clocks(self, settings: SearchSettings | None = None) -> int:
        """The clocks from one period to the next: the transforms', or else the filter's."""
        first, last = self.active_bins(settings or self.settings())
        rounds = last // self.transforms - first // self.transforms + 1
        return max(rounds * self.bin_cells + 1, 2 * self.chips * (4 * self.bands + 1))

    def clocks_per_chip(self, counts: Mapping[str, int]) -> float | None:
        """What a core's counters say; None if they counted nothing, as in the model."""
        return counts["cycles"] / counts["symbols"] / self.chips if counts.get("symbols") else None

    def active_bins(self, settings: SearchSettings) -> tuple[int, int]:
        """The first and the last bin searched: the core holds both to its range, and in order."""
        first = min(settings.first_bin, self.bins - 1)
        return first, min(max(settings.last_bin, first), self.bins - 1)

    def settings(self, max_offset: float | None = None) -> SearchSettings:
        """Those that search ±`max_offset`, or the whole range, with few false candidates."""
        side = self.side if max_offset is None else self._side(max_offset)
        if side > self.side:
            raise InputError(
                f"this searcher reaches {self.max_offset:.4g} of the chip rate each way, not "
                f"{max_offset:.4g}; narrow the search, or build it with a wider --search-range"
            )
        cells = (2 * side + 1) * 2 * self.chips
        threshold = int(np.argmax(_noise_tail(self.sf) * cells < FALSE_RATE))
        return SearchSettings(threshold, self.side - side, self.side + side)


@cache
def _noise_tail(sf: int) -> Reals:
    """The chance that noise alone leaves a sum above each value, up to four times its mean.

    The N powers of a transform have a fixed total, so each one's share is Beta(1, N - 1).
    """
    values, chips = np.arange(4 * NOISE_SUM), 2**sf - 1
    edges = np.arange(2 * NOISE_SUM + 1) / (NOISE_POWER * chips)
    powers = -np.diff((1 - edges.clip(0, 1)) ** (chips - 1))
    sums = (values == NOISE_SUM).astype(float)
    for _ in range(6 << LEAK_SHIFT):
        leaked = np.bincount(values - (values >> LEAK_SHIFT), sums)
        sums = np.convolve(leaked, powers)[: values.size]
    return np.cumsum(sums[::-1])[::-1] - sums
