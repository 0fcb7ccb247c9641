"""The register file, built from the map in `cpmss.registers`."""

from __future__ import annotations

from amaranth import Const, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from cpmss import Core
from cpmss.core import LANES
from cpmss.registers import Register, constants, register_map

from ..lib.block import Block
from ..lib.pipeline import register
from .axil import AXI_LITE, DATA_BITS, AxiLiteSlave


def settings_layout(kind: str) -> data.StructLayout:
    registers = register_map(kind).values()
    return data.StructLayout(
        {r.name: r.fields[0].width for r in registers if r.access == "setting"}
    )


def events_layout(kind: str) -> data.StructLayout:
    """What a datapath reports each clock: its status, and how much to add to each counter."""
    registers = register_map(kind).values()
    names = [r.name for r in registers if r.access in ("status", "counter") and r.name != "clock"]
    return data.StructLayout({n: range(LANES[-1] + 1) if n == "clipped" else 1 for n in names})


class Control(Block):
    """Identity, settings and counters behind AXI4-Lite. Unmapped addresses read as 0."""

    def __init__(self, core: Core, kind: str) -> None:
        super().__init__(
            bus=In(AXI_LITE),
            settings=Out(settings_layout(kind)),
            events=In(events_layout(kind)),
            reset=Out(1),
        )
        m = self.m
        m.submodules.slave = self._slave = slave = AxiLiteSlave()
        wiring.connect(m, wiring.flipped(self.bus), slave.bus)

        values = {
            entry.offset: self._add(entry, core, kind) for entry in register_map(kind).values()
        }
        with m.Switch(slave.read_address[2:]):
            for offset, value in values.items():
                with m.Case(offset >> 2):
                    m.d.comb += slave.read_data.eq(value)
            with m.Default():
                m.d.comb += slave.read_data.eq(0)

    def _add(self, entry: Register, core: Core, kind: str) -> Value:
        """Build one register, and return what it reads as."""
        m, bus, name = self.m, self.bus, entry.name
        written = self._slave.write & (bus.awaddr[2:] == entry.offset >> 2)
        if entry.access == "constant":
            return Const(entry.pack(constants(core, kind)))
        if entry.access == "status":
            return register(m, self.events[name], name)
        if entry.access == "command":
            m.d.sync += self.reset.eq(written & bus.wstrb[0] & bus.wdata[0])
            return Const(0)
        if entry.access == "counter":
            total = Signal(DATA_BITS, name=f"{name}_count")
            step = Const(1)
            if name != "clock":
                step = Signal.like(self.events[name], name=f"{name}_step")
                m.d.sync += step.eq(self.events[name])
            m.d.sync += total.eq(total + step)
            return total
        initial = core.waveform.psk_bits if name == "psk_bits" else 0
        value = Signal(entry.fields[0].width, name=name, init=initial)
        m.d.comb += self.settings[name].eq(value)
        for low in range(0, len(value), 8):
            with m.If(written & bus.wstrb[low // 8]):
                m.d.sync += value[low : low + 8].eq(bus.wdata[low : low + 8])
        return value
