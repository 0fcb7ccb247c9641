"""The three files of a build: `.bit`, `.hwh` and the parameters in `.json`."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from xml.etree import ElementTree

from cpmss import Core, DeviceError, InputError

from ..project.boards import BOARDS
from ..project.system import NAME, Route

DEFAULT_BITSTREAM = f"{NAME}.bit"
#: The fix for any disagreement among the three.
COPY_TOGETHER = "copy the .bit, .hwh and .json of one build together"
_PYNQ_FILE = "loaded.xclbin"


def named_bitstream() -> str | None:
    """The default that the environment gives, as a build's `run.sh` does."""
    return os.environ.get("CPMSS_BITSTREAM") or None


def find_bitstream(path: str | os.PathLike[str] | None) -> Path:
    """The `.bit` at `path`, or in that folder, if its companions are beside it."""
    bitstream = Path(path or named_bitstream() or DEFAULT_BITSTREAM)
    if bitstream.is_dir():
        bitstream /= DEFAULT_BITSTREAM
    if not bitstream.is_file() or bitstream.suffix != ".bit":
        raise InputError(
            f"there is no bitstream at {bitstream}; run this in the folder that holds the build's "
            f"{DEFAULT_BITSTREAM}, or give its path"
        )
    for companion in map(bitstream.with_suffix, (".hwh", ".json")):
        if not companion.is_file():
            raise InputError(f"{companion} is missing beside the bitstream; {COPY_TOGETHER}")
    return bitstream


def stored_core(bitstream: str | os.PathLike[str] | None) -> Core:
    """The parameters that the build stored beside its bitstream."""
    stored = find_bitstream(bitstream).with_suffix(".json")
    try:
        return Core.from_json(stored.read_bytes())
    except InputError as error:
        raise InputError(f"{stored}: {error}") from None


@contextmanager
def writable_folder() -> Iterator[None]:
    """pynq 3.1 and later write a file into the current folder as they load; lend one if need be."""
    try:
        tempfile.TemporaryFile(dir=os.curdir).close()
        if Path(_PYNQ_FILE).exists():
            Path(_PYNQ_FILE).open("ab").close()
    except OSError:
        pass
    else:
        yield
        return
    with ExitStack() as stack:
        # By its descriptor, since the folder may have no name any more.
        stack.callback(os.close, home := os.open(os.curdir, os.O_PATH))
        os.chdir(stack.enter_context(tempfile.TemporaryDirectory(prefix="cpmss-")))
        stack.callback(os.chdir, home)
        yield


class Handoff:
    """What the driver needs of a `.hwh` besides what pynq offers.

    Attributes:
        timed_mhz: The clock at which the build met timing.
    """

    def __init__(self, bitstream: Path) -> None:
        self._root = ElementTree.parse(bitstream.with_suffix(".hwh"))
        for family in (board.family for board in BOARDS.values()):
            timed = self._root.find(f".//PARAMETER[@NAME='{family.clock_timed.format(clock=0)}']")
            self.timed_mhz = 0.0 if timed is None else float(timed.get("VALUE") or 0)
            if 0 < self.timed_mhz < math.inf:
                family.warn_of_clock(self.timed_mhz)
                self._usual_reach = [(0, family.memory_bytes)]
                return
        raise DeviceError(f"wrong bitstream: its .hwh gives no timed clock; {COPY_TOGETHER}")

    def reach(self, channel: Route) -> list[tuple[int, int]]:
        """The start and end of each span of memory in a DMA channel's address map."""
        path = f".//MODULE[@INSTANCE='{channel.dma}']//MEMRANGE"
        spans = self._root.iterfind(f"{path}[@MASTERBUSINTERFACE='{channel.dma_memory}']")
        found = [
            (int(s.attrib["BASEVALUE"], 16), int(s.attrib["HIGHVALUE"], 16) + 1) for s in spans
        ]
        return found or self._usual_reach
