"""The packet receiver's inner loops, compiled by Numba if the extra `fast` is installed.

Each kernel has a twin in plain NumPy where it is called, which is its oracle and runs without it.
"""

from __future__ import annotations

import os
from functools import cache
from importlib import import_module
from typing import Any

#: The floats that a kernel works on side by side.
LANES = 16


def in_use() -> bool:
    """Whether the kernels run. CPMSS_KERNELS=0 in the environment turns them off."""
    return compiled() is not None


def compiled() -> Any:
    """The module `loops`, or None. The first call loads them all, or compiles them once."""
    return None if os.environ.get("CPMSS_KERNELS") == "0" else _load()


@cache
def _load() -> Any:
    try:
        import_module("numba")
    except ImportError:  # also how it refuses a NumPy that is too new
        return None
    return import_module(f"{__name__}.loops")
