"""An AXI4-Lite slave."""

from amaranth import Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cpmss.device.registers import ADDRESS_BITS

from ..lib.block import Block

DATA_BITS = 32
#: As the master sees it.
AXI_LITE = wiring.Signature({
    "awaddr": Out(ADDRESS_BITS), "awvalid": Out(1), "awready": In(1),
    "wdata": Out(DATA_BITS), "wstrb": Out(DATA_BITS // 8), "wvalid": Out(1), "wready": In(1),
    "bresp": In(2), "bvalid": In(1), "bready": Out(1),
    "araddr": Out(ADDRESS_BITS), "arvalid": Out(1), "arready": In(1),
    "rdata": In(DATA_BITS), "rresp": In(2), "rvalid": In(1), "rready": Out(1),
})  # fmt: skip


class AxiLiteSlave(Block):
    """One write and one read at a time, always answered OKAY. No path through is combinational.

    bus: AXI4-Lite. A response is valid two clocks after its request is, and waits until taken.
    write: High in the one clock in which the bus's address, data and strobes are taken.
    read_data: The word at the bus's read address of the clock before.
    """

    bus: In(AXI_LITE)
    write: Out(1)
    read_data: In(DATA_BITS)

    def __init__(self) -> None:
        super().__init__()
        m, bus = self.m, self.bus

        m.d.comb += [bus.awready.eq(self.write), bus.wready.eq(self.write)]
        m.d.sync += [
            self.write.eq(bus.awvalid & bus.wvalid & ~self.write & ~bus.bvalid),
            bus.bvalid.eq(self.write | (bus.bvalid & ~bus.bready)),
        ]

        self.reading = Signal()
        m.d.comb += bus.arready.eq(~self.reading & ~bus.rvalid)
        m.d.sync += [
            self.reading.eq(bus.arvalid & bus.arready),
            bus.rvalid.eq(self.reading | (bus.rvalid & ~bus.rready)),
        ]
        with m.If(self.reading):
            m.d.sync += bus.rdata.eq(self.read_data)
