"""What stands in for a Vivado build: the same three files, with a `.bit` that names the system."""

from __future__ import annotations

import json
from pathlib import Path

from cpmss import Core, DeviceError
from cpmss_rtl.tools.cache import cached

from ..hwh import hwh
from ..system import MAX_LENGTH_BITS, NAME, System

FILE_FORMAT = ["cpmss-virtual-bitstream", 1]


def virtual_bitstream(core: Core, *, length_bits: int = MAX_LENGTH_BITS) -> Path:
    """A `.bit` that only a `VirtualBoard` can load, in the cache, with its `.hwh` and `.json`."""
    stored = {"format": FILE_FORMAT, "core": core.to_json(), "length_bits": length_bits}
    files = {
        "hwh": hwh(System(core, length_bits=length_bits)),
        "bit": json.dumps(stored),
        "json": core.to_json(),
    }

    def write(folder: Path) -> None:
        for suffix, text in files.items():
            (folder / f"{NAME}.{suffix}").write_text(text, encoding="utf-8")

    return cached("virtual-bitstream", files.values(), write) / f"{NAME}.bit"


def read_system(bitstream: Path) -> System:
    try:
        stored = json.loads(bitstream.read_bytes())
        if stored["format"] == FILE_FORMAT:
            return System(Core.from_json(stored["core"]), length_bits=stored["length_bits"])
    except (ValueError, KeyError, TypeError):
        pass
    raise DeviceError(f"the virtual board cannot load {bitstream}; make one with virtual_bitstream")
