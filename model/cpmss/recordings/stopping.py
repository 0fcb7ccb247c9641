"""Ending a live stream cleanly on Ctrl-C or SIGTERM. A second one interrupts as usual."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..arrays import Complexes


class Stopper:
    """Turns a signal into the end of the blocks, so that it never cuts into the work on one."""

    def __init__(self) -> None:
        self.stopped = self._waiting = False

    def handle(self, *_: object) -> None:
        insisted, self.stopped = self.stopped, True
        if self._waiting or insisted:
            raise KeyboardInterrupt

    def until_stopped(self, blocks: Iterator[Complexes]) -> Iterator[Complexes]:
        while True:
            try:
                self._waiting = True
                block = None if self.stopped else next(blocks, None)
                self._waiting = False
            except KeyboardInterrupt:
                self.stopped, self._waiting, block = True, False, None
            if block is None:
                return
            yield block


@contextmanager
def catch_signals() -> Iterator[Stopper]:
    """Take over the signals for a `with` block, unless the program has handlers of its own."""
    stopper = Stopper()
    usual = (signal.default_int_handler, signal.SIG_DFL)
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            if (
                threading.current_thread() is threading.main_thread()
                and signal.getsignal(number) in usual
            ):
                stack.callback(signal.signal, number, signal.signal(number, stopper.handle))
        yield stopper
