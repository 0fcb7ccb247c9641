"""Public names that a package offers on behalf of a folder above it."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any


def from_jobs(package: str, **modules: str) -> Callable[[str], Any]:
    """A `__getattr__` for `package`, given the module of `cpmss.jobs` that holds each name."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"cpmss.jobs.{modules[name]}"), name)

    return find
