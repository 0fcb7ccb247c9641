"""Ending a live stream cleanly on Ctrl-C, SIGTERM or SIGHUP. A second one interrupts as usual."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..arrays import Complexes


class Stopper:
    """Turns a signal into the end of the blocks, so that it never interrupts the work on one.

    Attributes:
        signal: The number of the signal that came, or 0.
        taken: The numbers of all signals that came.
    """

    def __init__(self) -> None:
        self.signal, self._waiting = 0, False
        self.taken: list[int] = []

    def handle(self, number: int, frame: object) -> None:
        earlier, self.signal = self.signal, number
        self.taken.append(number)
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
    """Handle the signals during a `with` block, except those that are ignored, as under nohup.

    A handler of the program's own gets its signal when the block has ended, and the outputs are
    safe. Within another such block this gives that one's stopper.
    """
    names = ("SIGINT", "SIGTERM", "SIGHUP")
    ours = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in names if ours and hasattr(signal, name)]
    found = {number: signal.getsignal(number) for number in numbers}
    for handler in found.values():
        if isinstance(outer := getattr(handler, "__self__", None), Stopper):
            yield outer
            return
    stopper = Stopper()
    borrowed = [number for number in found if found[number] not in (signal.SIG_IGN, None)]
    try:
        for number in borrowed:
            signal.signal(number, stopper.handle)
        yield stopper
    finally:
        for number in borrowed:
            signal.signal(number, found[number])
        for number in stopper.taken:
            if callable(handler := found[number]) and handler is not signal.default_int_handler:
                handler(number, None)
