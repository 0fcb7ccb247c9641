"""The register file, built from a core's descriptor."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

from amaranth import Cat, Const, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from cpmss.device.descriptor import Descriptor, Pin
from cpmss.device.registers import RegisterField

from ..lib.block import Block
from ..lib.pipeline import register
from .axil import AXI_LITE, AxiLiteSlave


def register_ports(described: Descriptor) -> dict[str, wiring.Member]:
    """A datapath's ports to its registers."""
    return field_ports(described.fields("setting", "pulse", "status", "counter"))


def field_ports(fields: Sequence[RegisterField]) -> dict[str, wiring.Member]:
    """The ports of a block that has these fields."""
    settings = {f.name: f.width for f in fields if f.kind in ("setting", "pulse")}
    events = {f.name: f.width for f in fields if f.kind == "status"}
    events |= {f.name: f.step.bit_length() for f in fields if f.kind == "counter"}
    return {"settings": In(data.StructLayout(settings)), "events": Out(data.StructLayout(events))}


def pin_ports(pins: Iterable[Pin]) -> dict[str, wiring.Member]:
    """A datapath's ports to its radio."""
    return {pin.name: (In if pin.inward else Out)(pin.width) for pin in pins}


class Control(Block):
    """The control and status registers (CSRs) of a descriptor. Unmapped addresses read as 0.

    bus: AXI4-Lite.
    settings: Each setting, and each pulse, from the clock of its write's response.
    events: In each clock, every status, and how much to add to every counter.
    """

    bus: In(AXI_LITE)

    def __init__(self, described: Descriptor) -> None:
        super().__init__(**{name: port.flip() for name, port in register_ports(described).items()})
        m = self.m
        m.submodules.slave = slave = AxiLiteSlave()
        wiring.connect(m, wiring.flipped(self.bus), slave.bus)

        words = []
        for entry in described.registers.values():
            written, word = slave.write & (self.bus.awaddr[2:] == entry.offset >> 2), Cat()
            for field in entry.fields:
                word = Cat(word, self._add(field, written, len(word)))
            # The address is decoded a clock ahead, or the read would be the critical path.
            wanted = self.bus.araddr[2:] == entry.offset >> 2
            words.append(Mux(register(m, wanted, f"read_{entry.offset:02x}"), word, 0))
        m.d.comb += slave.read_data.eq(reduce(or_, words))

    def _add(self, field: RegisterField, written: Value, lsb: int) -> Value:
        """Build one field, and return what it reads as."""
        m, bus, name = self.m, self.bus, field.name
        if field.kind == "constant":
            return Const(field.initial, field.width)
        if field.kind == "status":
            return register(m, self.events[name], name)
        if field.kind in ("counter", "timer"):
            total, step = Signal(field.width, name=f"{name}_count"), Const(1)
            if field.kind == "counter":
                step = Signal.like(self.events[name], name=f"{name}_step")
                m.d.sync += step.eq(self.events[name])
            m.d.sync += total.eq(total + step)
            return total
        value = Signal(field.width, name=name, init=field.initial)
        m.d.comb += self.settings[name].eq(value)
        if field.kind == "pulse":
            m.d.sync += value.eq(0)
        for byte in range(lsb // 8, -(-(lsb + field.width) // 8)):
            low, high = max(lsb, 8 * byte), min(lsb + field.width, 8 * byte + 8)
            with m.If(written & bus.wstrb[byte]):
                m.d.sync += value[low - lsb : high - lsb].eq(bus.wdata[low:high])
        return value if field.kind == "setting" else Const(0, field.width)
