"""Imports pynq, after checking the versions that it needs. Its own errors name no cause."""

from importlib import import_module
from importlib.util import find_spec

from cpmss import ToolError

for _name, _limit in (("numpy", 2), ("pycparser", 3)) if find_spec("pynq") else ():
    _version = import_module(_name).__version__
    if int(_version.partition(".")[0]) >= _limit:
        raise ToolError(
            f"pynq does not work with {_name} {_version}; run pip install '{_name}<{_limit}'"
        )

import pynq  # noqa: E402

__all__ = ["pynq"]
