"""Amaranth cores of the modem, and the tools that simulate, synthesise and prove them."""

from .tools.export import verilog
from .tools.synthesis import synthesise

__all__ = ["synthesise", "verilog"]
