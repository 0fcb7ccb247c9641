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
    family = system.board.family
    made = {PROCESSOR: _module(modules, cells[PROCESSOR], _derived(system.board))}
    made[PROCESSOR].set("IS_PL", "FALSE")
    made |= {window.cell: _module(modules, cells[window.cell], {}) for window in system.windows}

    # Each is a master's cell and port, then the slave's, then the addresses.
    ranges = [
        (PROCESSOR, family.control.name, w.cell, w.port, w.block, w.address, WINDOW_BYTES)
        for w in system.windows
    ] + [
        (c.dma, c.dma_memory, PROCESSOR, bus.port.name, bus.port.block, 0, family.memory_bytes)
        for bus in system.memory_buses
        for c in bus.channels
    ]
    ports: dict[tuple[str, str], str] = {}
    for cell, master, target, slave, block, base, size in ranges:
        ports |= {(cell, master): "MASTER", (target, slave): "SLAVE"}
        SubElement(
            made[cell][-1],
            "MEMRANGE",
            INSTANCE=target,
            ADDRESSBLOCK=block,
            BASEVALUE=f"0x{base:08X}",
            HIGHVALUE=f"0x{base + size - 1:08X}",
            MEMTYPE="MEMORY" if target == PROCESSOR else "REGISTER",
            MASTERBUSINTERFACE=master,
            SLAVEBUSINTERFACE=slave,
        )
    for (cell, port), role in ports.items():
        SubElement(made[cell][-2], "BUSINTERFACE", NAME=port, TYPE=role, VLNV=_AXI)
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _module(modules: Element, cell: Cell, derived: Config) -> Element:
    """A module that ends with its interfaces and its address map, both still empty."""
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
    module.extend([Element("BUSINTERFACES"), Element("MEMORYMAP")])
    return module


def _derived(board: Board) -> Config:
    """What Vivado would derive, and pynq reads: the ports' widths and all four fabric clocks."""
    family, derived = board.family, Config()
    for name, value in family.config:
        if name.endswith("__DATA_WIDTH"):
            derived[f"C_{name.split('__')[1]}_DATA_WIDTH"] = value
    for clock in range(4):
        derived[family.clock_enable.format(clock=clock)] = int(clock == 0)
        derived[family.clock_timed.format(clock=clock)] = board.clock_mhz
        derived[family.clock_source.format(clock=clock)] = family.pll
        for stage, divisor in enumerate((round(board.pll_mhz / board.clock_mhz), 1)):
            derived[family.clock_divisor.format(clock=clock, stage=stage)] = divisor
    return derived
