"""The registers of the processing system that pynq sets: clocks and AXI port widths.

The addresses and fields are those of AMD's UG585 and UG1087.
"""

from __future__ import annotations

from pynq import ps

from ..project.boards import Board
from ..project.families import ZYNQ_7000


class Processor:
    """The registers hold what is written, and start as the board's firmware leaves them."""

    def __init__(self, board: Board) -> None:
        if board.family is ZYNQ_7000:
            self.arch, self.driver = ps.ZYNQ_ARCH, ps._ClocksZynq
            self.addresses = range(0xF800_0000, 0xF800_1000)
            pll = {0xF800_0108: round(board.pll_mhz / 50) << 12}
            self._clock, self._second = 0xF800_0170, 20
        else:
            self.arch, self.driver = ps.ZU_ARCH, ps._ClocksUltrascale
            self.addresses = range(0xFD00_0000, 2**32)
            # A 33.33 MHz crystal is multiplied, and then halved.
            pll = {0xFF5E_0020: round(board.pll_mhz * 0.06) << 8 | 1 << 16}
            self._clock, self._second = 0xFF5E_00C0, 16
        self._pll_mhz = board.pll_mhz
        self._words = {**pll, self._clock: round(board.pll_mhz / 100) << 8 | 1 << self._second}

    @property
    def clock_mhz(self) -> float:
        word = self._words[self._clock]
        return self._pll_mhz / (word >> 8 & 63) / (word >> self._second & 63)

    def read(self, address: int) -> int:
        return self._words.get(address, 0)

    def write(self, address: int, value: int) -> None:
        self._words[address] = value
