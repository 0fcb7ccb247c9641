"""One-hot finite state machines (FSMs).

Amaranth's `FSM` encodes its states in binary, which takes more logic, and leaves cases that linters
warn of.
"""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Signal, Value

#: A state's transitions, as (condition, next state), in order of priority. With none, it stays.
Exits = Sequence[tuple[Any, str]]


class States:
    """`states[name]` is high in that state. The first is the one after a reset."""

    def __init__(self, names: str) -> None:
        listed = names.split()
        self._bits = {name: Signal(name=f"in_{name}", init=name == listed[0]) for name in listed}

    def __getitem__(self, name: str) -> Signal:
        return self._bits[name]

    def as_value(self) -> Value:
        return Cat(self._bits.values())

    def follow(self, m: Module, **exits: Exits | str) -> None:
        """Add the transitions: for each state its `Exits`, or the state that always comes next."""
        ways_in: dict[str, list[Value]] = {name: [] for name in self._bits}
        for name, here in self._bits.items():
            ways = exits[name]
            for condition, target in [(1, ways)] if isinstance(ways, str) else ways:
                ways_in[target].append(here & condition)
                here = here & ~Value.cast(condition)
            ways_in[name].append(here)
        m.d.sync += [self._bits[name].eq(Cat(ways).any()) for name, ways in ways_in.items()]
