"""The base of every block."""

from __future__ import annotations

from typing import Any

from amaranth import Module
from amaranth.lib import wiring


class Block(wiring.Component):
    """A component whose constructor adds its logic to `self.m`.

    A pipeline's depth follows from its parameters as it is laid out, and its parent needs that
    `latency` to line up other paths, so laying out cannot wait for `elaborate`.
    """

    #: Clocks from input to output, as each block's docstring defines them.
    latency: int

    def __init__(self, **members: Any) -> None:
        super().__init__(members)
        self.m = Module()

    def elaborate(self, platform: Any) -> Module:
        return self.m
