"""The one description of the block design, from which both the Tcl and the `.hwh` are written."""

from __future__ import annotations

from dataclasses import dataclass

from cpmss import Core
from cpmss.errors import check_int
from cpmss.words import GAIN, RESULT, SAMPLE, SYMBOL

from .boards import VIRTUAL, Board

__all__ = ["System"]

#: The block design, and the stem of the `.bit`, `.hwh` and `.json` that a build yields.
NAME = "cpmss"
KINDS = ("detector", "modulator")
DMA_IP = "xilinx.com:ip:axi_dma:7.1"
#: The address space that each AXI4-Lite slave gets.
WINDOW_BYTES = 0x1_0000
MAX_LENGTH_BITS = 26

Config = dict[str, int | float | str]


@dataclass(frozen=True)
class Cell:
    """An IP instance."""

    name: str
    vlnv: str
    config: Config


@dataclass(frozen=True)
class Window:
    """The registers behind the AXI4-Lite `port` of a cell, as the processor sees them."""

    cell: str
    port: str
    address: int


@dataclass(frozen=True)
class Channel:
    """One direction of a DMA, "mm2s" or "s2mm", and the stream `port` of the `core` it serves."""

    dma: str
    direction: str
    core: str
    port: str
    stream_bits: int
    memory_bits: int


@dataclass(frozen=True)
class System:
    """Both cores of a build, their DMAs, and the processing system of a board.

    Attributes:
        length_bits: The width of the DMAs' length registers, which count bytes.
    """

    core: Core
    board: Board = VIRTUAL
    length_bits: int = MAX_LENGTH_BITS

    def __post_init__(self) -> None:
        check_int("length_bits", self.length_bits, 8, MAX_LENGTH_BITS)
        self.board.check_lanes(self.core.lanes)

    @property
    def channels(self) -> tuple[Channel, ...]:
        samples = SAMPLE.width * self.core.lanes
        streams = [
            ("detector_dma", "mm2s", "detector", "s_axis", samples),
            ("detector_dma", "s2mm", "detector", "m_axis", RESULT.width),
            ("modulator_dma", "mm2s", "modulator", "s_axis", SYMBOL.width),
            ("modulator_dma", "s2mm", "modulator", "m_axis", samples),
        ]
        if self.core.has_gain_port:
            streams.append(("gain_dma", "mm2s", "detector", "s_axis_gain", GAIN.width))
        # A DMA's memory side is never narrower than its stream, whatever the port behind it.
        return tuple(Channel(*row, max(row[-1], self.board.memory_bits)) for row in streams)

    @property
    def dmas(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel.dma for channel in self.channels))

    @property
    def windows(self) -> tuple[Window, ...]:
        ports = [(kind, "s_axil") for kind in KINDS] + [(dma, "S_AXI_LITE") for dma in self.dmas]
        base = self.board.family.control_base
        return tuple(Window(*port, base + at * WINDOW_BYTES) for at, port in enumerate(ports))

    @property
    def cells(self) -> tuple[Cell, ...]:
        family = self.board.family
        clock = {family.clock_mhz.format(clock=0): self.board.clock_mhz}
        return (
            Cell("ps", family.ip, {**dict(family.config), **clock}),
            *(Cell(kind, f"xilinx.com:module_ref:{NAME}_{kind}:1.0", {}) for kind in KINDS),
            *(Cell(dma, DMA_IP, self._dma_config(dma)) for dma in self.dmas),
        )

    def _dma_config(self, dma: str) -> Config:
        config: Config = {
            "c_include_sg": 0,
            "c_sg_length_width": self.length_bits,
            "c_include_mm2s": 0,
            "c_include_s2mm": 0,
        }
        for channel in self.channels:
            if channel.dma == dma:
                way = channel.direction
                stream = "m_axis_mm2s" if way == "mm2s" else "s_axis_s2mm"
                config[f"c_include_{way}"] = 1
                config[f"c_m_axi_{way}_data_width"] = channel.memory_bits
                config[f"c_{stream}_tdata_width"] = channel.stream_bits
        return config
