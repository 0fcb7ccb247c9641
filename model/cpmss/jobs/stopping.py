"""Ending a live stream cleanly on Ctrl-C, SIGTERM or SIGHUP. A second one interrupts as usual."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..arrays import Complexes


class Stopper:
    """Turns a signal into the end of the blocks, so that it never cuts into the work on one.

    Attributes:
        signal: The number of the signal that came, or 0.
    """

    def __init__(self) -> None:
        self.signal, self._waiting = 0, False

    def handle(self, number: int, frame: object) -> None:
        earlier, self.signal = self.signal, number
        if self._waiting or earlier:
            raise KeyboardInterrupt

    def until_stopped(self, blocks: Iterator[Complexes]) -> Iterator[Complexes]:
        while True:
            try:
                self._waiting = True
                block = None if self.signal else next(blocks, None)
                self._waiting = False
            except KeyboardInterrupt:
                self.signal, self._waiting, block = self.signal or signal.SIGINT, False, None
            if block is None:
                return
            yield block


@contextmanager
def catch_signals() -> Iterator[Stopper]:
    """Take over the signals for a `with` block, except those that are ignored, as under nohup."""
    stopper = Stopper()
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                number = getattr(signal, name, None)
                if number and signal.getsignal(number) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, signal.signal(number, stopper.handle))
        yield stopper
