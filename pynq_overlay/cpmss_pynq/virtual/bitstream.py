"""What stands in for a Vivado build: the same three files, with a `.bit` that names the system."""

from __future__ import annotations

import json
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cpmss import Core, DeviceError
from cpmss_rtl.tools.cache import cached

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
    system = System(core, board := find_board(board), length_bits, frozenset(without))
    stored = {"format": FILE_FORMAT, "core": core.to_json(), "length_bits": length_bits}
    stored |= {"part": board.part, "cores": list(system.cores)}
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
    """JSON in the frame of a Vivado `.bit`. Anything else has its frame already."""
    if not data.startswith(b"{"):
        return data
    data += b" " * (-len(data) % 4)
    magic, design = bytes.fromhex("0009 0ff00ff00ff00ff000 0001"), f"{NAME};virtual\0".encode()
    fields = struct.pack(">cH", b"a", len(design)) + design + struct.pack(">cI", b"e", len(data))
    return magic + fields + data


def read_system(firmware: bytes, board: Board) -> System:
    """The system in a `.bit` as pynq hands it to Linux: with no header, and its words reversed."""
    try:
        stored = json.loads(np.frombuffer(firmware, np.uint32).byteswap().tobytes())
        if stored["format"] == FILE_FORMAT and stored.get("part", "") == board.part:
            system = System(Core.from_json(stored["core"]), board, stored["length_bits"])
            return system.having(stored.get("cores", ()))
    except (ValueError, KeyError, TypeError):
        pass
    raise DeviceError(
        "the virtual board cannot load this bitstream; make one with "
        f"virtual_bitstream(core, board={board.name!r})"
    )
