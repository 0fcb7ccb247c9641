"""A stand-in for a Vivado build: the same three files, with a `.bit` that describes the system."""

from __future__ import annotations

import json
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cpmss import Core, DeviceError
from cpmss.device.cores import KINDS
from cpmss_rtl.tools.cache import cached
from cpmss_rtl.tools.export import stored_verilog

from ..project.boards import Board, find_board
from ..project.hwh import hwh
from ..project.system import MAX_LENGTH_BITS, NAME, System

FILE_FORMAT = ["cpmss-virtual-bitstream", 1]


def virtual_bitstream(
    core: Core,
    *,
    length_bits: int = MAX_LENGTH_BITS,
    board: Board | str = "virtual",
    without: Iterable[str] = (),
) -> Path:
    """A `.bit` that only a `VirtualBoard` can load, in the cache, with its `.hwh` and `.json`.

    `without` names optional cores to leave out, such as "noise".
    """
    return _write(System(core, find_board(board), length_bits, frozenset(without)), {})


def stand_in(parameters: Path, core: Core) -> Path:
    """`virtual_bitstream` for a stored build, with any Verilog beside it, as Vivado would use."""
    if not any(parameters.with_name(f"{parameters.stem}_{kind}.v").exists() for kind in KINDS):
        return virtual_bitstream(core)
    sources = stored_verilog(parameters, core)
    return _write(System(core).having(sources), sources)


def _write(system: System, sources: dict[str, str]) -> Path:
    core = system.core
    stored = {"format": FILE_FORMAT, "core": core.to_json(), "length_bits": system.length_bits}
    stored |= {"part": system.board.part, "cores": list(system.cores), "verilog": sources}
    files = {
        "hwh": hwh(system).encode(),
        "bit": with_header(json.dumps(stored).encode()),
        "json": core.to_json().encode(),
    }

    def write(folder: Path) -> None:
        for suffix, data in files.items():
            (folder / f"{NAME}.{suffix}").write_bytes(data)

    return cached("virtual-bitstream", files.values(), write) / f"{NAME}.bit"


def with_header(data: bytes) -> bytes:
    """Wrap JSON in the header of a Vivado `.bit`. Any other data has a header already."""
    if not data.startswith(b"{"):
        return data
    data += b" " * (-len(data) % 4)
    magic, design = bytes.fromhex("0009 0ff00ff00ff00ff000 0001"), f"{NAME};virtual\0".encode()
    fields = struct.pack(">cH", b"a", len(design)) + design + struct.pack(">cI", b"e", len(data))
    return magic + fields + data


def read_system(firmware: bytes, board: Board) -> tuple[System, dict[str, str]]:
    """The system in a `.bit`, and any Verilog that it carries.

    pynq hands the file to Linux with no header, and with its words reversed.
    """
    try:
        stored = json.loads(np.frombuffer(firmware, np.uint32).byteswap().tobytes())
        if stored["format"] == FILE_FORMAT and stored.get("part", "") == board.part:
            system = System(Core.from_json(stored["core"]), board, stored["length_bits"])
            return system.having(stored.get("cores", ())), stored.get("verilog", {})
    except (ValueError, KeyError, TypeError):
        pass
    raise DeviceError(
        "the virtual board cannot load this bitstream; make one with "
        f"virtual_bitstream(core, board={board.name!r})"
    )
