"""The Hadamard correlator's permutation tables: which bin each filtered chip is added to.

Where a beat holds several chips, each has a set of bins of its own. Values whose k differ by a
multiple of the chips in a beat then share a set. A build with `max_sf` has a table for each SF,
and that of an SF starts at entry 2^SF.
"""

import numpy as np
from amaranth.lib import data

from cpmss import Core, Waveform
from cpmss.arrays import Ints
from cpmss.waveform.codebook import codeword_chips

from ..lib.pipeline import pack


def _visits(waveform: Waveform) -> tuple[Ints, Ints]:
    """For k = 1 to N: the bin w_k, and the phase of b_(0,k) · (-j)^k in quarter turns."""
    rows = [0, *(2**bit for bit in range(waveform.index_bits))]
    first, *others = np.cumprod(codeword_chips(waveform)[rows], axis=1)
    bins = sum((row != first).astype(int) << bit for bit, row in enumerate(others))
    return np.asarray(bins), (np.arange(1, waveform.chips + 1) + 2 * (first < 0)) % 4


def _index_bits(core: Core, waveform: Waveform) -> range:
    return range(1 if core.max_sf else waveform.index_bits, waveform.index_bits + 1)


def most_visits(core: Core, sets: int) -> int:
    """The most values that one bin can get, if they are shared among `sets` sets of bins."""
    bins = _visits(core.largest)[0] % 2 ** _index_bits(core, core.largest)[0]
    return max(int(np.bincount(bins[k::sets]).max()) for k in range(sets))


def step_layout(core: Core) -> data.StructLayout:
    """A chip's entry in the ROM: its bin, its rotation in quarter turns, and `revisits`.

    That counts the choices of index bits for which an earlier chip of the symbol had the same bin.
    The first chip in a bin overwrites it.
    """
    choices = len(_index_bits(core, core.largest))
    return data.StructLayout(
        {"revisits": range(choices + 1), "quarters": 2, "bin": core.largest.index_bits}
    )


def steps(core: Core) -> list[int]:
    """The ROM, addressed by a beat's first chip: a `step_layout` for each chip of the beat."""
    layout, sets = step_layout(core), core.beat_chips
    table = [0] * 8 if core.max_sf else []
    for waveform in core.modes:
        bins, quarters = _visits(waveform)
        k, revisits = np.arange(bins.size), np.zeros_like(bins)
        for bits in _index_bits(core, waveform):
            revisits += ~np.isin(
                k, np.unique(bins % 2**bits * sets + k % sets, return_index=True)[1]
            )
        entries = revisits | quarters << layout["quarters"].offset | bins << layout["bin"].offset
        places = np.arange(waveform.chips + 1)[:, None] + np.arange(sets) - 1
        table += [pack(row, layout.size) for row in entries[places % waveform.chips]]
    return table


def visited(core: Core) -> list[int]:
    """A ROM of which sets have written a bin, by bin and by the set of a symbol's last value.

    With `max_sf`, bin v of K at an SF has the number 2^(SF - 1) + K + v.
    """
    sets = core.beat_chips
    table = np.zeros((2**core.max_sf if core.max_sf else core.waveform.codewords, sets), int)
    for waveform in core.modes:
        bins = _visits(waveform)[0]
        for bits in _index_bits(core, waveform):
            numbers = bins % 2**bits + (2 ** (waveform.sf - 1) + 2**bits if core.max_sf else 0)
            for final in range(sets):
                used = (final + np.arange(1 - bins.size, 1)) % sets
                np.bitwise_or.at(table[:, final], numbers, 1 << used)
    return table.ravel().tolist()
