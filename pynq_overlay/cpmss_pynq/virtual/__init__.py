"""The virtual board: the Verilated cores behind the unmodified pynq library."""

from ..driver import library  # noqa: F401  (it checks what lies beside pynq)
from .bitstream import virtual_bitstream
from .board import VirtualBoard

__all__ = ["VirtualBoard", "virtual_bitstream"]
