"""The scripts that take a `System` through Vivado and onto a board."""

from .tcl import scripts

__all__ = ["scripts"]
