"""Planting a fault in generated Verilog, to show that the regression catches it."""

import re
from collections.abc import Callable

from cpmss import ToolError

#: A pattern and its replacement.
Change = tuple[str, str | Callable[[re.Match[str]], str]]


def drive(signal: str, expression: str) -> Change:
    """Change what drives a signal; `{}` stands for what did."""
    pattern = rf"(?m)^( +(?:assign {signal} =|{signal} <=) )(.*);$"
    return pattern, lambda found: f"{found[1]}{expression.replace('{}', f'({found[2]})')};"


def ignore(signal: str, value: str) -> Change:
    """Read a constant wherever the module's logic reads a signal."""
    return rf"(?m)^( +(?:assign \S+ +=|\S+ +<?=|if \().*?)\b{signal}\b(?!\.)", rf"\g<1>{value}"


def plant(sound: str, module: str, change: Change) -> str:
    """The Verilog with `change` made in each submodule whose name matches `module`."""
    pattern = rf"(?ms)^module \w+__{module}\(.*?^endmodule"
    broken = re.sub(pattern, lambda found: re.sub(*change, found[0]), sound)
    if broken == sound:
        raise ToolError("the fault no longer fits the Verilog")
    return broken
