"""The chip counter: where a beat lies in its symbol."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value

from cpmss import Core

from .modes import chips
from .pipeline import count


class ChipCounter:
    """Counts the beats and chips of `core`'s symbols, a beat for each `step`.

    N is odd, so where a beat holds several chips, most symbols end inside one. The next symbol
    then starts in the same beat or, with `rewind`, at the start of the next.

    Attributes:
        beat, chip_ends: Which beat of its chip this is, and whether the last.
        chip, first: The place in its symbol of the beat's first chip, and whether that is 0.
        ends: For each chip of the beat, whether it is its symbol's last.
        symbol_ends: A symbol's last sample is in this beat.
        straddles: A symbol ends before this beat's last chip, so the next could start in it.
    """

    def __init__(self, m: Module, core: Core, mode: Any, step: Value, rewind: Value) -> None:
        width, lanes = core.largest.sf, core.beat_chips
        chip_beats = max(1, core.waveform.oversampling // core.lanes)
        self.beat, self.chip_ends = count(m, chip_beats, step, "beat")
        self.chip = chip = Signal(width, name="chip")
        self.first = Signal(init=1, name="first_chip")
        self.ends = ends = Signal(lanes, name="last_chip")
        self.symbol_ends = ends.any() & self.chip_ends
        self.straddles = ends[:-1].any()

        # With the bits above SF set, N - 1 is -2 at every SF.
        filled = chip | ~chips(core, mode)
        nearing = Cat(filled == 2**width - 2 - lanes - lane for lane in range(lanes))
        with m.If(step & self.chip_ends):
            m.d.sync += [chip.eq(chip + lanes), ends.eq(nearing), self.first.eq(0)]
            with m.If(ends.any()):
                m.d.sync += [
                    chip.eq(Mux(rewind, 0, (chip + 1) & (lanes - 1))),
                    ends.eq(0),
                    self.first.eq(rewind | ends[-1]),
                ]

    def behind(self, lane: int) -> Value:
        """Whether the beat's chip of this number comes after a symbol's end."""
        return self.ends[:lane].any()
