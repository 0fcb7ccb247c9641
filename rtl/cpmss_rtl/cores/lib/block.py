"""The base of every block."""

from collections.abc import Mapping
from inspect import get_annotations
from typing import Any

from amaranth import Elaboratable, Module
from amaranth.lib import wiring


class Block(wiring.PureInterface, Elaboratable):
    """A component whose constructor adds its logic to `self.m`.

    A parent needs a pipeline's `latency` to line up other paths, and that follows from laying it
    out, so laying out cannot wait for `elaborate`. Fixed ports are annotated on the class, and
    those that depend on parameters are `members`; Amaranth's own `Component` allows no mixture.
    """

    #: Clocks from input to output, as each block's docstring defines them.
    latency: int
    #: The clocks of `latency` that each codeword adds. `latency` is for the largest codebook.
    codeword_clocks = 0
    #: Blocks that are written once as Verilog modules and then instantiated, by module name.
    parts: Mapping[str, Any] = {}

    def __init__(self, **members: wiring.Member) -> None:
        annotations = get_annotations(type(self), eval_str=True).items()
        fixed = {name: port for name, port in annotations if isinstance(port, wiring.Member)}
        super().__init__(wiring.Signature(fixed | members), path=())
        self.m = Module()

    def elaborate(self, platform: Any) -> Module:
        return self.m
