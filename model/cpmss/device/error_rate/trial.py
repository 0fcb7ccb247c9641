"""What every kind of run shares: one Eb/N0 of a run, and its counts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...channel import Channel
from ...waveform import Link
from ..modem import Modem
from .counts import Spread, UserResult, block_symbols


@dataclass
class Trial(ABC):
    """Sends random symbols to every user of a link, and counts what comes back.

    `packet` is the data symbols, in whole pilot blocks, that the processor first makes at a time.
    """

    modem: Modem
    link: Link
    detection: str
    channel: Channel
    ebn0_db: float
    rng: np.random.Generator
    progress: Callable[[int], object]
    packet: int

    def __post_init__(self) -> None:
        self.waveform = self.link.waveform
        self.users = [UserResult(user) for user in range(1, self.link.users + 1)]
        self.spreads = [Spread() for _ in self.users]

    @abstractmethod
    def steps(self, symbols: int, gradual: bool) -> Iterator[int]:
        """Run, and yield the symbols done so far whenever all users have had the same number.

        If `gradual`, that is often enough for a run that stops there to overshoot little.
        """

    def results(self) -> tuple[UserResult, ...]:
        """A copy of the counts so far, with their intervals."""
        copies = tuple(replace(user) for user in self.users)
        for user, spread in zip(copies, self.spreads, strict=True):
            user.ci_low, user.ci_high = spread.interval(user.bit_errors, user.bits, self._cluster())
        return copies

    def finish(self) -> None:  # noqa: B027
        """Make any last check of the device, after the last step."""

    def warn_of_limits(self, results: tuple[UserResult, ...]) -> None:  # noqa: B027
        """Log whatever makes these results less sure than their intervals say."""

    def _cluster(self) -> int:
        """How many bits one mishap can spoil."""
        return block_symbols(self.waveform) * self.waveform.symbol_bits
