"""The fabric clock, which must never be faster than the build was timed for.

pynq 3 applies the `.hwh`'s divisors to whatever PLL the board booted with, and pynq 4 takes the
nearest rate, which may be above. So the driver chooses the divisors itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from cpmss import DeviceError

from .library import pynq

MAX_DIVISOR = 63
#: Two divisors that bring any PLL below the slowest build's clock.
SLOW = (MAX_DIVISOR, 2)
#: A clock up to this factor above the expected one is taken for an error of measurement.
TOLERANCE = 1.01
#: For a 33.333 MHz crystal, which turns 250 MHz into 249.9975.
ROUNDING = 1.0001


def slow_down() -> None:
    pynq.Clocks.set_pl_clk(0, *SLOW)


def speed_up(timed_mhz: float, measure_hz: Callable[[], float]) -> float:
    """After `slow_down`, set the fastest rate up to `timed_mhz`. Returns it, measured, in Hz."""
    slow_mhz, measured_mhz = pynq.Clocks.fclk0_mhz, measure_hz() / 1e6
    if measured_mhz > slow_mhz * TOLERANCE:  # the crystal is not the one that pynq assumes
        slow_mhz = measured_mhz * TOLERANCE
    divisor = math.ceil(slow_mhz * math.prod(SLOW) / (timed_mhz * ROUNDING))
    second = min(math.ceil(divisor / MAX_DIVISOR), MAX_DIVISOR)
    first = min(math.ceil(divisor / second), MAX_DIVISOR)
    pynq.Clocks.set_pl_clk(0, first, second)
    hz = measure_hz()
    if hz > timed_mhz * 1e6 * TOLERANCE:
        slow_down()
        raise DeviceError(
            f"the fabric clock stays at {hz / 1e6:.1f} MHz, above the {timed_mhz:g} MHz that the "
            "build was timed for; check that the processor's clock 0 drives the cores"
        )
    return hz
