"""What a driver does to a core, step by step, so that a simulator can do the same."""

from __future__ import annotations

from typing import NamedTuple


class Write(NamedTuple):
    core: str
    register: str
    value: int


class Exchange(NamedTuple):
    """A transfer on each of these input ports and, if `answered`, one from the output."""

    inputs: dict[str, bytes]
    answered: bool


Step = Write | Exchange
