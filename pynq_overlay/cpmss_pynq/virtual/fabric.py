"""A Verilated core and any that feeds it, in a harness: built once, as a shared library."""

from __future__ import annotations

import ctypes
import logging
import weakref
from collections.abc import Mapping
from ctypes import POINTER, c_bool, c_int64, c_uint32, c_uint64, c_void_p
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib import metadata, resources
from pathlib import Path

from cpmss import Core, DeviceError
from cpmss.device.cores import descriptor
from cpmss.device.registers import ADDRESS_BITS
from cpmss_rtl import verilog
from cpmss_rtl.tools import verilator
from cpmss_rtl.tools.cache import cached
from cpmss_rtl.tools.export import module_name

log = logging.getLogger(__name__)

#: In the harness's order.
PORTS = ("s_axis", "m_axis", "s_axis_gain", "pins")
#: What the shell joins to a radio's pins. Its radio runs on the fabric's clock.
_WIRES = {
    "radio_clk": "aclk", "radio_valid": "pin_strobe",
    "radio_i": "pin_word[15:0]", "radio_q": "pin_word[31:16]",
    "dac_clk": "aclk", "dac_strobe": "pin_strobe",
    "dac_i": "pin_word[15:0]", "dac_q": "pin_word[31:16]",
}  # fmt: skip
#: An offset that no transfer reaches.
NEVER = 2**32 - 1
_LIBRARY = "fabric.so"


class State(IntEnum):
    IDLE = 0
    MOVING = 1
    DONE = 2
    OVERRUN = 3


class Mover(ctypes.Structure):
    """The harness's struct of this name, which explains the fields."""

    _fields_ = (
        ("data", c_void_p),
        *(
            (name, c_uint32)
            for name in "length moved state hold_at last_at gap waiting early".split()  # noqa: SIM905
        ),
    )


class Fabric:
    """A `chain` of a build's cores, upstream first. Its clock runs only during these calls.

    `stored` is Verilog by kind, to simulate in place of today's.
    """

    def __init__(self, core: Core, chain: tuple[str, ...], stored: Mapping[str, str] = {}) -> None:
        self._chain = chain
        self._library = _load(_build(core, chain, stored))
        self._handle = self._library.fabric_open()
        # Not at exit, when a suspended generator may still try to stop its core.
        weakref.finalize(self, self._library.fabric_close, self._handle).atexit = False

    @property
    def clocks(self) -> int:
        return self._library.fabric_clocks(self._handle)

    def mover(self, port: str) -> Mover:
        """The transfer on a stream port. It is valid as long as this object lives."""
        return self._library.fabric_mover(self._handle, PORTS.index(port)).contents

    def run(self, port: str, limit: int) -> None:
        """Run for one clock, and on until the transfer on `port` ends or `limit` have passed."""
        self._library.fabric_run(self._handle, PORTS.index(port), limit)

    def slaves(self) -> dict[str, Slave]:
        """Each core's registers. In the shell, the address bit above a core's own picks one."""
        return {
            kind: Slave(self, kind, at << ADDRESS_BITS) for at, kind in enumerate(self._chain[::-1])
        }

    def access(self, address: int, value: int | None) -> int:
        """Write `value`, or read if it is None. The answer is negative if the slave gives none."""
        return self._library.fabric_access(self._handle, address, value is not None, value or 0)


@dataclass(frozen=True)
class Slave:
    """The AXI4-Lite port of one core of a fabric."""

    fabric: Fabric
    kind: str
    base: int

    def read(self, offset: int) -> int:
        return self._access(offset, None)

    def write(self, offset: int, value: int) -> None:
        self._access(offset, value)

    def _access(self, offset: int, value: int | None) -> int:
        answer = self.fabric.access(self.base + offset % 2**ADDRESS_BITS, value)
        if answer < 0:
            raise DeviceError(f"bus error: the {self.kind} did not accept an AXI4-Lite access")
        return answer


def _build(core: Core, chain: tuple[str, ...], stored: Mapping[str, str]) -> Path:
    *feeders, kind = chain
    described = descriptor(core, kind)
    streams = {stream.port: stream for stream in described.streams}
    bits = {port: stream.bits for port, stream in streams.items()}
    macros = {
        "CORE_MODULE": module_name(kind),
        "FEEDER_MODULE": "".join(map(module_name, feeders)),
        "ADDRESS_BITS": ADDRESS_BITS,
        "INPUT_BITS": bits["s_axis"],
        "OUTPUT_BITS": bits["m_axis"],
        "GAIN_BITS": bits.get("s_axis_gain"),
        "RADIO": int(any(pin.name == "radio_clk" for pin in described.pins)),
        "DAC": int(any(pin.name == "dac_clk" for pin in described.pins)),
        "SOURCE_KEEP": int(streams["s_axis"].keep),
        "SINK_KEEP": int(streams["m_axis"].keep),
    }
    flags = [f"-D{name}={value}" for name, value in macros.items() if value]
    sources = {f"{each}.v": stored[each] if stored else verilog(core, each) for each in chain}
    for name in ("shell.v", "harness.cpp"):
        sources[name] = resources.files(__package__).joinpath(name).read_text("utf-8")
    # A compiler's command line could not carry this macro.
    wired = "".join(f".{pin.name}({_WIRES.get(pin.name, '')}), " for pin in described.pins)
    sources["shell.v"] = f"`define CORE_PINS {wired}\n{sources['shell.v']}"
    # Every library has classes of the same names, which must not be shared among them.
    cflags = ["-fPIC", "-fvisibility=hidden", *flags]

    def build(folder: Path) -> None:
        log.info("Compiling the %s for the virtual board; later runs reuse it.", kind)
        verilator.build(
            folder,
            "shell",
            sources,
            flags=[*flags, "--timescale", "1ns/1ns"],  # a user may have given one core its own
            cflags=cflags,
            ldflags=["-shared"],
            output=_LIBRARY,
        )

    inputs = [*sources.values(), *cflags, metadata.version("verilator")]
    return cached(f"virtual-{kind}", inputs, build) / _LIBRARY


@cache
def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    for name, result, *arguments in (
        ("open", c_void_p),
        ("close", None, c_void_p),
        ("mover", POINTER(Mover), c_void_p, c_uint32),
        ("clocks", c_uint64, c_void_p),
        ("run", None, c_void_p, c_uint32, c_uint32),
        ("access", c_int64, c_void_p, c_uint32, c_bool, c_uint32),
    ):
        function = getattr(library, f"fabric_{name}")
        function.restype, function.argtypes = result, arguments
    return library
