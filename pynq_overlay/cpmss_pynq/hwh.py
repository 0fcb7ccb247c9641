"""The hardware hand-off file that pynq reads, for a system that no Vivado has built."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from .boards import Board
from .system import NAME, PROCESSOR, WINDOW_BYTES, Cell, Config, System

_AXI = "xilinx.com:interface:aximm:1.0"


def hwh(system: System) -> str:
    """The part of Vivado's `.hwh` that pynq needs: the IPs, their parameters and addresses."""
    root = Element("EDKSYSTEM", EDWVERSION="1.2")
    SubElement(root, "SYSTEMINFO", NAME=NAME)
    SubElement(root, "EXTERNALPORTS")
    modules = SubElement(root, "MODULES")
    cells = {cell.name: cell for cell in system.cells}
    master = system.board.family.control.name
    processor = _module(modules, cells[PROCESSOR], master, "MASTER", _clocks(system.board))
    processor.set("IS_PL", "FALSE")
    memory_map = SubElement(processor, "MEMORYMAP")
    for window in system.windows:
        _module(modules, cells[window.cell], window.port, "SLAVE", {})
        SubElement(
            memory_map,
            "MEMRANGE",
            INSTANCE=window.cell,
            ADDRESSBLOCK=window.block,
            BASEVALUE=f"0x{window.address:08X}",
            HIGHVALUE=f"0x{window.address + WINDOW_BYTES - 1:08X}",
            MEMTYPE="REGISTER",
            MASTERBUSINTERFACE=master,
            SLAVEBUSINTERFACE=window.port,
        )
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _module(modules: Element, cell: Cell, port: str, role: str, derived: Config) -> Element:
    module = SubElement(
        modules,
        "MODULE",
        INSTANCE=cell.name,
        FULLNAME=f"/{cell.name}",
        MODTYPE=cell.type,
        VLNV=cell.vlnv,
    )
    parameters = SubElement(module, "PARAMETERS")
    for name, value in (cell.config | derived).items():
        SubElement(parameters, "PARAMETER", NAME=name, VALUE=str(value))
    SubElement(SubElement(module, "BUSINTERFACES"), "BUSINTERFACE", NAME=port, TYPE=role, VLNV=_AXI)
    return module


def _clocks(board: Board) -> Config:
    """What Vivado would derive for the four fabric clocks. pynq reads them all."""
    family, derived = board.family, Config()
    for clock in range(4):
        derived[family.clock_enable.format(clock=clock)] = int(clock == 0)
        derived[family.clock_timed.format(clock=clock)] = board.clock_mhz
        derived[family.clock_source.format(clock=clock)] = family.pll
        for stage, divisor in enumerate((round(board.pll_mhz / board.clock_mhz), 1)):
            derived[family.clock_divisor.format(clock=clock, stage=stage)] = divisor
    return derived
