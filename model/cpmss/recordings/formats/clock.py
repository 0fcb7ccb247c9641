"""A table's time column: the rate that it gives, and where it is not evenly spaced."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Bools, Reals
from .cells import last_place, plain

#: Irregular steps are gaps if they are this rare. If there are more, they come from rounding.
_RARE = 0.002


def read_times(cells: Sequence[str]) -> Reals:
    """The values, whichever their decimal mark; none if any is not a plain, finite number."""
    try:
        times = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        bare = list(map(plain, cells))
        return np.zeros(0) if bare == list(cells) else read_times(bare)
    return times if (np.abs(times) < 1e100).all() else np.zeros(0)


class Clock:
    """Learns the time from row to row from the first rows, and checks the others against it.

    Attributes:
        step: In the column's unit; 0 if the time stands still.
    """

    def __init__(self, cells: Sequence[str]) -> None:
        times = read_times(cells)
        steps = np.diff(times)
        self.step = float(np.median(steps))
        odd = np.abs(steps - self.step) > self.step / 2
        if self.step <= 0 or odd.sum() > max(2, _RARE * odd.size):
            self.step = max(self.step, 0)
            for _ in range(2):  # the second time, with the step that the first found
                odd = self._jumps(cells, times, slack=1.001)
                self.step = _slope(times, odd)
        else:
            self.step = _slope(times, odd)
        #: The share by which the step may be wrong.
        self._step_error = 4 * _rounding(cells, times, self.step) / (self.step * steps.size or 1)

    def _jumps(self, cells: Sequence[str], times: Reals, slack: float) -> Bools:
        """Which steps are off by more than the rounding of the times can explain."""
        steps = np.diff(times)
        error = np.abs(steps - self.step)
        odd = error > np.maximum(self.step / 2, 4 * np.spacing(np.abs(times[1:])))
        for at in np.flatnonzero(odd & (steps >= 0)):
            # A shorter cell has dropped its last zeros. One as long has all its digits.
            pair = cells[at], cells[at + 1]
            pick = max if len(pair[0]) == len(pair[1]) else min
            odd[at] = error[at] > slack * pick(map(last_place, pair))
        return odd

    def fault(self, cells: Sequence[str]) -> tuple[int, str] | None:
        """The first of these cells that is out of step with those before it, and how."""
        times = read_times(cells)
        if times.size < 2:
            return None
        if (jumps := np.flatnonzero(self._jumps(cells, times, slack=1 - 1e-6))).size:
            at = int(jumps[0]) + 1
            return at, f"goes from {cells[at - 1]:.30} to {cells[at]:.30}"
        passed = self.step * np.arange(times.size)
        allowed = 2 * _rounding(cells, times, self.step) + self._step_error * passed
        if (drifts := np.flatnonzero(np.abs(times - times[0] - passed) > allowed)).size:
            return int(drifts[0]), "changes its step"
        return None


def _rounding(cells: Sequence[str], times: Reals, step: float) -> float:
    """How far rounding may move a time. It is worst at an end, where a round value hides digits."""
    ends = (min(map(last_place, some)) for some in (cells[:1000], cells[-1000:], cells[-3:]))
    return max(step / 2, *ends, 4 * float(np.spacing(np.abs(times).max())))


def _slope(times: Reals, jumps: Bools) -> float:
    """The least-squares step, with a separate intercept for each stretch between jumps."""
    stretch = np.r_[0, np.cumsum(jumps)]
    rows, times = np.arange(times.size, dtype=float), times - times[0]
    for values in (rows, times):
        values -= (np.bincount(stretch, values) / np.bincount(stretch))[stretch]
    return max(0.0, float(rows @ times / (rows @ rows or 1)))
