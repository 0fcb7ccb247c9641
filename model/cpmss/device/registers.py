"""AXI4-Lite registers, as data for the RTL, the driver and the docs."""

from __future__ import annotations

from dataclasses import dataclass

from ..fixed.words import Field

MAP_VERSION = 1
ADDRESS_BITS = 8
#: Each kind of field, and the access that it gives its register.
ACCESS = {
    "constant": "constant",  # reads as `initial`
    "setting": "setting",  # read and write; `initial` after `aresetn`
    "pulse": "command",  # writing 1 raises it for one clock; reads as 0
    "status": "status",  # reads as the datapath says
    "counter": "counter",  # adds up to `step` a clock, as the datapath says
    "timer": "counter",  # a counter of every clock
}


@dataclass(frozen=True)
class RegisterField(Field):
    kind: str = "constant"
    initial: int = 0
    step: int = 1


@dataclass(frozen=True)
class Register:
    """32 bits. Fields run from the lowest bit up, and the rest read as 0."""

    name: str
    offset: int
    fields: tuple[RegisterField, ...]

    @property
    def access(self) -> str:
        return ACCESS[self.fields[0].kind]

    @property
    def initial(self) -> int:
        return self.pack({})

    def pack(self, values: dict[str, int]) -> int:
        """The register's value from fields by name. A field not given takes its initial value."""
        word = 0
        for field in reversed(self.fields):
            word = word << field.width | int(values.get(field.name, field.initial))
        return word

    def unpack(self, word: int) -> dict[str, int]:
        values = {}
        for field in self.fields:
            word, values[field.name] = divmod(word, 2**field.width)
        return values


def single(
    name: str, offset: int, kind: str, doc: str, width: int = 32, initial: int = 0, step: int = 1
) -> Register:
    """A register of one field."""
    return Register(name, offset, (RegisterField(name, width, doc, False, kind, initial, step),))


def constants(name: str, offset: int, *fields: tuple[str, int, str, int]) -> Register:
    """A register of several constants, each given as its name, width, meaning and value."""
    return Register(name, offset, tuple(RegisterField(*f[:3], initial=f[3]) for f in fields))
