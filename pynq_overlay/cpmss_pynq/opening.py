"""Opening the modem on a real board or on the virtual one."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from cpmss import Core, DeviceError, Link, Waveform
from cpmss.errors import check_choice

from .driver.bitstream import find_build, named_bitstream, stored_core

if TYPE_CHECKING:
    from .driver.overlay import ModemOverlay

#: How Linux offers the fabric for programming, and how pynq itself recognises a board.
FPGA_MANAGER = Path("/sys/class/fpga_manager/fpga0/firmware")


def default_device() -> str:
    """Give "board" on a PYNQ board or if CPMSS_BITSTREAM is set, and otherwise "virtual"."""
    return "board" if FPGA_MANAGER.exists() or named_bitstream() else "virtual"


def build_for(device: str, bitstream: str | os.PathLike[str] | None) -> Core | None:
    """The build that `device` must use, or None if it is free to build another."""
    if device == "board" and not FPGA_MANAGER.exists():
        raise DeviceError(
            "this computer is not a PYNQ board (it has no FPGA manager); copy the build to a "
            "board and run this there, or simulate one with the device 'virtual'"
        )
    if device == "board" or bitstream or named_bitstream():
        return stored_core(bitstream, built=device == "board")
    return None


def open_modem(
    design: Core | Link | Waveform | None = None,
    *,
    device: str | None = None,
    bitstream: str | os.PathLike[str] | None = None,
) -> ModemOverlay:
    """Load and test a modem.

    Args:
        design: What to build the virtual board for. A bitstream is already built, and must be
            able to run this link. None takes the bitstream's build, or else `Core()`.
        device: "virtual" or "board"; None takes `default_device()`.
        bitstream: A build's `.bit`, as `ModemOverlay` takes it. The virtual board simulates the
            build that it describes, and also takes a folder that `generate` wrote. Where the
            cores' Verilog is in that folder, it is what runs.
    """
    device = device or default_device()
    check_choice("device", device, ("virtual", "board"))
    wanted = design if isinstance(design, Core) else Core(Link.of(design or Link()))
    stored = build_for(device, bitstream)
    core = stored or wanted
    if design is not None:
        core.check_runs(wanted.link)

    from .driver.overlay import ModemOverlay

    if device == "board":
        return ModemOverlay(bitstream)

    from .virtual import VirtualBoard
    from .virtual.bitstream import stand_in, virtual_bitstream

    made = stand_in(find_build(bitstream, built=False), core) if stored else virtual_bitstream(core)
    return ModemOverlay(made, device=VirtualBoard())
