"""What the test bench does to one core: register accesses and transfers, in numbered steps."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpmss.device.descriptor import Descriptor

#: Fills the bytes that TKEEP hides, so that a core which reads them fails.
_RUBBISH = b"\xa5"


class Beat(NamedTuple):
    """On the register bus, `last` marks a write and `keep` is the address."""

    step: int
    last: int
    keep: int
    data: int


class Script:
    """It starts by reading the core's constants, and a step begins when the one before has ended.

    Attributes:
        beats: By port: first the register bus, then the core's streams.
    """

    def __init__(self, described: Descriptor) -> None:
        self.described, self._step = described, 0
        ports = ("s_axil", *(stream.port for stream in described.streams))
        self.beats: dict[str, list[Beat]] = {port: [] for port in ports}
        for name, register in described.registers.items():
            if register.access == "constant":
                self._access(name, register.initial, write=False)

    def write(self, values: Iterable[tuple[str, int]]) -> None:
        for name, value in values:
            self._access(name, value, write=True)

    def configure(self, fields: dict[str, int]) -> None:
        """Write every setting, given fields by name, and start afresh."""
        self.write([*self.described.setting_words(fields).items(), ("reset", 1)])

    def transfer(self, **words: NDArray[Any] | None) -> None:
        """By port, what one transfer carries: stream words, or rows of I and Q."""
        self._step += 1
        for stream in self.described.streams:
            if (array := words.get(stream.port)) is None:
                continue
            if not array.dtype.names:
                part = stream.word.dtype[0]
                array = array.clip(np.iinfo(part).min, np.iinfo(part).max).astype(part)
            content, size = array.tobytes(), stream.bits // 8
            for at in range(0, len(content), size):
                piece = content[at : at + size]
                data = int.from_bytes(piece.ljust(size, _RUBBISH), "little")
                beat = Beat(self._step, at + size >= len(content), 2 ** len(piece) - 1, data)
                self.beats[stream.port].append(beat)
        self._step += 1
        self._access("busy", 0, write=False)

    def _access(self, name: str, value: int, write: bool) -> None:
        offset = self.described.registers[name].offset
        self.beats["s_axil"].append(Beat(self._step, write, offset, int(value)))
