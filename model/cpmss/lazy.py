"""Lazy imports, by which a package offers public names from a higher layer without a cycle."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def loader(package: str, modules: Mapping[str, tuple[str, ...]]) -> Callable[[str], Any]:
    """A `__getattr__` for `package`, given the names that each module of `cpmss` holds."""

    def find(name: str) -> Any:
        for module, names in modules.items():
            if name in names:
                return getattr(import_module(f"cpmss.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
