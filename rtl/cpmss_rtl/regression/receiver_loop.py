"""The receiver's Verilog in a Verilator C++ harness, for runs too long for cocotb."""

from __future__ import annotations

import ctypes
import logging
import weakref
from ctypes import c_double, c_int, c_uint32, c_uint64, c_void_p
from functools import cache
from importlib import metadata, resources
from pathlib import Path

import numpy as np

from cpmss import Core, ToolError
from cpmss.arrays import IQ, Words
from cpmss.device.cores import descriptor
from cpmss.fixed.receiver.core import COUNTERS
from cpmss.fixed.receiver.spec import ReceiverSettings
from cpmss.fixed.receiver.words import PACKET_WORD

from ..tools import verilator
from ..tools.cache import cached
from ..tools.export import module_name, verilog

log = logging.getLogger(__name__)

_LIBRARY = "receiver.so"
_FUNCTIONS = {
    "open": (c_void_p,),
    "close": (None, c_void_p),
    "clocks": (c_uint64, c_void_p),
    "refuse": (None, c_void_p, c_double),
    "idle": (None, c_void_p, c_uint64, c_int),
    "write": (None, c_void_p, c_uint32, c_uint32),
    "read": (c_uint32, c_void_p, c_uint32),
    "send": (c_uint64, c_void_p, c_void_p, c_uint64, c_int, c_double, c_uint64),
    "play": (None, c_void_p, c_void_p, c_uint64, c_double, c_double),
    "collect": (c_uint64, c_void_p, c_void_p),
}


class ReceiverLoop:
    """A receiver core that has just left reset. Time passes only within its methods.

    Args:
        text: Takes the place of the generated Verilog.
        patience: The clocks without progress after which the core counts as hung.
    """

    def __init__(self, core: Core, text: str | None = None, patience: int = 100_000_000) -> None:
        self.patience = patience
        self._described = descriptor(core, "receiver")
        self._library = _load(text or verilog(core, "receiver"))
        self._loop = self._library.loop_open()
        weakref.finalize(self, self._library.loop_close, self._loop)
        self.reset()

    @property
    def clocks(self) -> int:
        return int(self._library.loop_clocks(self._loop))

    def reset(self) -> None:
        """One clock of `aresetn`."""
        self._library.loop_idle(self._loop, 1, True)
        self._before = dict.fromkeys(COUNTERS, 0)

    def idle(self, clocks: int) -> None:
        self._library.loop_idle(self._loop, int(clocks), False)

    def write(self, name: str, value: int) -> None:
        self._library.loop_write(self._loop, self._described.registers[name].offset, value)

    def read(self, name: str) -> int:
        return int(self._library.loop_read(self._loop, self._described.registers[name].offset))

    def counts(self) -> dict[str, int]:
        """How much each counter that the model also has went up in this stream."""
        return {name: self.read(name) - before for name, before in self._before.items()}

    def restart(self, settings: ReceiverSettings, from_radio: bool = False) -> None:
        """Begin a stream, and drop any words of the one before."""
        values = settings.fields() | {"from_radio": from_radio}
        for name, word in self._described.setting_words(values).items():
            self.write(name, word)
        self.write("reset", 1)
        self._collect()
        self._before = {name: self.read(name) for name in COUNTERS}

    def refuse(self, share: float) -> None:
        """From now on, apply back-pressure in this fraction of the clocks."""
        self._library.loop_refuse(self._loop, share)

    def send(self, samples: IQ, last: bool = True, gaps: float = 0, patience: int = 0) -> int:
        """Offer samples until one waits `patience` clocks, and return how many were taken."""
        beats, patience = np.ascontiguousarray(samples, "<i2"), patience or self.patience
        sent = self._library.loop_send(
            self._loop, beats.ctypes.data, len(beats), last, gaps, patience
        )
        return int(sent)

    def play(self, samples: IQ, period: float, spacing: float) -> None:
        """Be a radio. Its clock's `period` and its samples' `spacing` are in the core's clocks."""
        beats = np.ascontiguousarray(samples, "<i2")
        self._library.loop_play(self._loop, beats.ctypes.data, len(beats), period, spacing)

    def finish(self) -> list[Words]:
        """Wait until the core has nothing left to do, and return its words, cut after TLASTs."""
        moved, symbols, quiet = self.clocks, self.read("symbols"), 0
        while quiet < 2:
            self.idle(200)
            quiet = 0 if self.read("busy") else quiet + 1
            if (now := self.read("symbols")) != symbols:
                moved, symbols = self.clocks, now
            if self.clocks > moved + self.patience:
                raise ToolError(f"the receiver spent over {self.patience:,} clocks on one period")
        return self._collect()

    def _collect(self) -> list[Words]:
        beats = np.zeros(self._library.loop_collect(self._loop, None), np.uint64)
        self._library.loop_collect(self._loop, beats.ctypes.data)
        words = beats.astype("<u4").view(PACKET_WORD.dtype)
        parts = np.split(words, np.flatnonzero(beats >= 2**32) + 1)
        return [part for part in parts if part.size]


@cache
def _load(text: str) -> ctypes.CDLL:
    harness = resources.files(__package__).joinpath("receiver_loop.cpp").read_text("utf-8")

    def build(folder: Path) -> None:
        log.info("Compiling the receiver with Verilator")
        verilator.build(
            folder,
            module_name("receiver"),
            {"receiver.v": text, "loop.cpp": harness},
            # Every library has classes of the same names, which must not be shared among them.
            cflags=["-fvisibility=hidden"],
            ldflags=["-shared"],
            output=_LIBRARY,
        )

    built = cached("receiver-loop", [text, harness, metadata.version("verilator")], build)
    library = ctypes.CDLL(str(built / _LIBRARY))
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, f"loop_{name}")
        function.restype, function.argtypes = result, arguments
    return library
