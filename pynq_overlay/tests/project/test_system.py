import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest
from pynqmetadata.frontends import Metadata

from cpmss import Core, InputError, Link
from cpmss_pynq.project.boards import BOARDS, VIRTUAL
from cpmss_pynq.project.hwh import hwh
from cpmss_pynq.project.system import System


def test_lanes_fill_the_memory_port():
    found = {name: (board.lanes(), board.memory_bits) for name, board in BOARDS.items()}
    assert found == {"pynq-z2": (2, 64), "pynq-z1": (2, 64), "zcu104": (4, 128), "kv260": (4, 128)}


@pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)
def test_the_boards_pll_gives_its_clock_exactly(board):
    assert board.pll_mhz % board.clock_mhz == 0


@pytest.mark.parametrize("board", [VIRTUAL, *BOARDS.values()], ids=lambda board: board.name)
def test_pynq_reads_the_hwh(board, tmp_path):
    path = tmp_path / "cpmss.hwh"
    path.write_text(hwh(System(Core(Link(users=2), lanes=2), board, length_bits=14)))
    design = Metadata(input=str(path))
    processor = design.blocks["ps"]
    assert [processor.find_clock_enable(clock) for clock in range(4)] == [True, False, False, False]
    divisor = processor.find_clock_divisor(0, 0) * processor.find_clock_divisor(0, 1)
    assert board.pll_mhz / divisor == board.clock_mhz

    cells = {name: cell for name, cell in design.blocks.items() if name != "ps"}
    assert set(cells) == {*System(Core()).cores, "detector_dma", "modulator_dma", "gain_dma"}
    assert cells["gain_dma"].parameters["c_sg_length_width"].value == "14"
    ports = [port for cell in cells.values() for port in cell.ports.values()]
    ports = [port for port in ports if port.name in ("s_axil", "S_AXI_LITE")]
    spans = sorted((port.baseaddr, port.baseaddr + port.range) for port in ports)
    assert all(low % 4096 == 0 for low, _ in spans)
    assert all(a[1] <= b[0] for a, b in pairwise(spans))


def test_gains_and_samples_come_through_different_ports():
    buses = System(Core(Link(users=2))).memory_buses
    port_of = {
        channel.stream.port: bus.port
        for bus in buses
        for channel in bus.channels
        if channel.core == "detector"
    }
    assert port_of["s_axis"] != port_of["s_axis_gain"]


def test_impossible_systems_are_refused():
    with pytest.raises(InputError, match="64-bit memory port carries 2 samples a clock"):
        System(Core(lanes=4), BOARDS["pynq-z2"])
    with pytest.raises(InputError, match="length_bits"):
        System(Core(), length_bits=27)
    with pytest.raises(InputError, match="from 25 to 250"):
        replace(BOARDS["pynq-z2"], clock_mhz=300)


def test_the_deployment_page_states_the_boards_and_addresses():
    page = (Path(__file__).parents[3] / "docs" / "deployment.md").read_text(encoding="utf-8")
    for b in BOARDS.values():
        port, clocks = f"{b.memory_bits} bits | {b.lanes()}", f"{b.clock_mhz} MHz | {b.pll_mhz} MHz"
        held = f"{b.lanes(8)} | {b.resources.dsps:,} | {b.resources.brams}"
        assert f"| `{b.name}` | {b.part} | {port} | {clocks} | {held} |" in page
    for window in System(Core(Link(users=2))).windows:
        offset = window.address - VIRTUAL.family.control_base
        assert re.search(rf"\| `{window.cell}`[^|]*\| \+0x{offset:04X} \|", page)
