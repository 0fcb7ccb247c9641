"""The cores as other designs see them: flat AXI ports that Vivado groups into interfaces."""

from __future__ import annotations

from typing import Any

from amaranth import ClockDomain, Module, ResetInserter, Signal, Value
from amaranth.hdl import Elaboratable

from cpmss import Core
from cpmss.registers import settings

from .bus.axil import AXI_LITE
from .bus.control import Control
from .detector.core import Detector
from .modulator.core import Modulator


class Top(Elaboratable):
    """A "detector" or "modulator" with its registers; without them its settings are fixed."""

    def __init__(self, core: Core, kind: str, registers: bool = True) -> None:
        self._m = m = Module()
        self.ports: list[Signal] = []
        #: Verilog attributes by port. On the signals they would merge where two ports are one net.
        self.attributes: dict[str, dict[str, str]] = {}
        self._interfaces: list[str] = []
        clock = self._port("aclk", 1, "signal:clock:1.0 aclk CLK")
        reset = self._port("aresetn", 1, "signal:reset:1.0 aresetn RST")
        m.domains.sync = sync = ClockDomain(local=True)
        m.d.comb += [sync.clk.eq(clock), sync.rst.eq(~reset)]

        pilots = registers or core.waveform.pilot_interval > 0
        self.datapath = datapath = Detector(core) if kind == "detector" else Modulator(core, pilots)
        if registers:
            m.submodules.control = control = Control(core, kind)
            m.submodules.datapath = ResetInserter(control.reset)(datapath)
            m.d.comb += [datapath.settings.eq(control.settings), control.events.eq(datapath.events)]
            for name, member in AXI_LITE.members.items():
                self._expose(
                    "s_axil", "aximm", name, getattr(control.bus, name), member.flow.name == "Out"
                )
        else:
            m.submodules.datapath = datapath
            fixed = settings(kind, core.link)
            m.d.comb += datapath.settings.eq(datapath.settings.shape().const(fixed))

        self._expose_stream("s_axis", datapath.sink, inward=True)
        if kind == "detector" and core.has_gain_port:
            self._expose_stream("s_axis_gain", datapath.gains, inward=True)
        self._expose_stream("m_axis", datapath.source, inward=False)
        buses = ":".join(self._interfaces)
        for name, value in (
            ("aclk", f"ASSOCIATED_BUSIF {buses}, ASSOCIATED_RESET aresetn"),
            ("aresetn", "POLARITY ACTIVE_LOW"),
        ):
            self.attributes[name]["X_INTERFACE_PARAMETER"] = value

    def _port(self, name: str, width: int, role: str) -> Signal:
        self.attributes[name] = {"X_INTERFACE_INFO": f"xilinx.com:{role}"}
        self.ports.append(Signal(width, name=name))
        return self.ports[-1]

    def _expose(self, interface: str, protocol: str, pin: str, inner: Any, inward: bool) -> None:
        if interface not in self._interfaces:
            self._interfaces.append(interface)
        role = f"interface:{protocol}:1.0 {interface} {pin.upper()}"
        port = self._port(f"{interface}_{pin}", len(Value.cast(inner)), role)
        self._m.d.comb += inner.eq(port) if inward else port.eq(inner)

    def _expose_stream(self, interface: str, stream: Any, inward: bool) -> None:
        for field in stream.payload.shape().members:
            self._expose(interface, "axis", f"t{field}", stream.payload[field], inward)
        self._expose(interface, "axis", "tvalid", stream.valid, inward)
        self._expose(interface, "axis", "tready", stream.ready, not inward)

    def elaborate(self, platform: Any) -> Module:
        return self._m
