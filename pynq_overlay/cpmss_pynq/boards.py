"""The boards, as data. A new board of a known family is one more entry in `BOARDS`."""

from __future__ import annotations

from dataclasses import dataclass

from cpmss import InputError
from cpmss.core import LANES
from cpmss.words import SAMPLE

__all__ = ["BOARDS", "VIRTUAL", "Board"]


@dataclass(frozen=True)
class Family:
    """A processing system, by the names that Vivado and pynq give to its parts."""

    ip: str
    #: The port that reaches our registers, its clock pin and its first address.
    control_port: str
    control_clock: str
    control_base: int
    #: The port through which the DMAs reach memory, its clock pin and its address segment.
    memory_port: str
    memory_clock: str
    memory_segment: str
    memory_bits: int
    clock: str
    reset: str
    #: The properties that switch those ports and pins on, and the rest off.
    config: tuple[tuple[str, int | str], ...]
    #: The properties of fabric clock `{clock}`.
    clock_mhz: str
    clock_enable: str
    clock_divisor: str
    clock_source: str
    pll: str


ZYNQ_7000 = Family(
    ip="xilinx.com:ip:processing_system7:5.5",
    control_port="M_AXI_GP0",
    control_clock="M_AXI_GP0_ACLK",
    control_base=0x4000_0000,
    memory_port="S_AXI_HP0",
    memory_clock="S_AXI_HP0_ACLK",
    memory_segment="HP0_DDR_LOWOCM",
    memory_bits=64,
    clock="FCLK_CLK0",
    reset="FCLK_RESET0_N",
    config=(("PCW_USE_M_AXI_GP0", 1), ("PCW_USE_S_AXI_HP0", 1), ("PCW_S_AXI_HP0_DATA_WIDTH", 64)),
    clock_mhz="PCW_FPGA{clock}_PERIPHERAL_FREQMHZ",
    clock_enable="PCW_FPGA_FCLK{clock}_ENABLE",
    clock_divisor="PCW_FCLK{clock}_PERIPHERAL_DIVISOR{stage}",
    clock_source="PCW_FCLK{clock}_PERIPHERAL_CLKSRC",
    pll="IO PLL",
)
ULTRASCALE = Family(
    ip="xilinx.com:ip:zynq_ultra_ps_e:3.5",
    control_port="M_AXI_HPM0_FPD",
    control_clock="maxihpm0_fpd_aclk",
    control_base=0xA000_0000,
    memory_port="S_AXI_HP0_FPD",
    memory_clock="saxihp0_fpd_aclk",
    memory_segment="HP0_DDR_LOW",
    memory_bits=128,
    clock="pl_clk0",
    reset="pl_resetn0",
    config=(("PSU__USE__M_AXI_GP0", 1), ("PSU__USE__S_AXI_GP2", 1)),
    clock_mhz="PSU__CRL_APB__PL{clock}_REF_CTRL__FREQMHZ",
    clock_enable="PSU__FPGA_PL{clock}_ENABLE",
    clock_divisor="PSU__CRL_APB__PL{clock}_REF_CTRL__DIVISOR{stage}",
    clock_source="PSU__CRL_APB__PL{clock}_REF_CTRL__SRCSEL",
    pll="IOPLL",
)


@dataclass(frozen=True)
class Board:
    """A board: `name` is for the command line, `part` for Vivado, `clock_mhz` for the fabric."""

    name: str
    title: str
    family: Family
    part: str
    clock_mhz: float
    #: The PLL that the fabric clock is divided from, as the board boots.
    pll_mhz: float

    @property
    def memory_bits(self) -> int:
        """The width of the port to memory."""
        return self.family.memory_bits

    @property
    def lanes(self) -> int:
        """The most samples a clock that the memory port can carry."""
        return max(lanes for lanes in LANES if lanes * SAMPLE.width <= self.memory_bits)

    def check_lanes(self, lanes: int) -> None:
        if lanes > self.lanes:
            raise InputError(
                f"the {self.title}'s {self.memory_bits}-bit memory port carries {self.lanes} "
                f"samples a clock, so {lanes} lanes would wait for it; use {self.lanes} lanes"
            )


BOARDS = {
    board.name: board
    for board in (
        Board("pynq-z2", "PYNQ-Z2", ZYNQ_7000, "xc7z020clg400-1", 100, 1000),
        Board("pynq-z1", "PYNQ-Z1", ZYNQ_7000, "xc7z020clg400-1", 100, 1000),
        Board("zcu104", "ZCU104", ULTRASCALE, "xczu7ev-ffvc1156-2-e", 250, 1500),
        Board("kv260", "Kria KV260", ULTRASCALE, "xck26-sfvc784-2LV-c", 250, 1000),
    )
}
#: What the virtual board describes itself as. Its clock is nominal: nothing runs at that rate.
VIRTUAL = Board("virtual", "virtual board", ULTRASCALE, "", 100, 1000)
