"""Every stage after DC removal, for one of the two ways of pairing I with Q."""

from __future__ import annotations

from collections.abc import Mapping

from ...arrays import Complexes
from ..format.frame import Frame
from .band_monitor import BandMonitor
from .cancellation import cancel
from .front_end import Tuner
from .history import History
from .listener import Decoded, Listener
from .results import Tally
from .search import Searcher
from .spurious import is_spurious
from .tracking import Track


class Chain:
    """A tuner, the history that it fills, and a listener for each SF."""

    def __init__(
        self, tuner: Tuner, searchers: Mapping[int, Searcher], monitor: BandMonitor, tally: Tally
    ) -> None:
        self.tuner, self.history = tuner, History(tuner.passband)
        history = self.history

        def genuine(track: Track, frame: Frame) -> bool:
            return not is_spurious(history, monitor, track, frame)

        self.listeners = {
            sf: Listener(sf, searcher, history, tally, genuine)
            for sf, searcher in searchers.items()
        }

    @property
    def oldest(self) -> float:
        """The first sample that may still be needed."""
        return min(listener.oldest for listener in self.listeners.values())

    def push(self, piece: Complexes) -> Complexes:
        """Take samples from the `Cleaner`, and return them in this chain's I/Q pairing."""
        paired = self.tuner.pair(piece)
        self.history.append(self.tuner.push(paired))
        return paired

    def end(self) -> None:
        self.history.append(self.tuner.finish())
        self.history.closed = True

    def next_packet(self) -> Decoded | None:
        """Work until a packet is decoded, or the samples so far allow no more."""
        while True:
            for listener in self.listeners.values():
                if decoded := listener.advance():
                    return decoded
            blocks = [(each, each.next_block()) for each in self.listeners.values()]
            ready = [(each, block) for each, block in blocks if block is not None]
            if not ready:
                return None
            for listener, block in ready:
                listener.search(block)

    def subtract(self, packet: Decoded) -> float:
        """Take a packet out of the history, and return its SNR."""
        return cancel(self.history, packet.track, packet.frame)

    def take_over(self, other: Chain, packet: Decoded) -> None:
        """Exchange searchers and tallies with the chain that missed this packet."""
        for sf, mine in self.listeners.items():
            theirs = other.listeners[sf]
            mine.end_search()
            theirs.close(packet.track.start)
            theirs.skip(packet.end)
            mine.searcher, theirs.searcher = theirs.searcher, mine.searcher
            mine.tally, theirs.tally = theirs.tally, mine.tally
            mine.rewind(packet.track.start)
