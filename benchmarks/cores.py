"""The table of area, timing and latency in `docs/cores.md`.

Run it as `python benchmarks/cores.py`. It takes several minutes, and then is cached.

`rtl/tests/tools/test_area.py` holds six of these rows, the noise core and the searcher to budgets,
each within 10% of its figure. It also fails if a figure improves so far that its budget no longer
guards it.

The long wires to and from a DSP block would limit the clock, so the detector keeps multipliers only
for the `ml` rule, for 8-PSK and 16-PSK cancellation, and for symbols that last only a few clocks a
codeword or under 16 clocks in all.
"""

from __future__ import annotations

import logging
from concurrent.futures import ThreadPoolExecutor

from cpmss import Core, Link, Waveform
from cpmss_rtl.tools import synthesis
from cpmss_rtl.tools.export import latency, module_name, verilog

NOMA = Link(Waveform(index_bits=2, psk_bits=2), users=3)
ROWS = {
    "IM, SF 6, K 16": (Core(), "detector"),
    "The same, `bank`": (Core(correlator="bank"), "detector"),
    "IM, SF 10, K 256": (Core(Link(Waveform(sf=10, index_bits=8))), "detector"),
    "IM, SF 6, K 16, 8 lanes packed": (Core(sample_bits=8), "detector"),
    "IM, `--max-sf 10`": (Core(max_sf=10), "detector"),
    "IM, SF 6, K 16, 3 users, `ml`": (Core(Link(users=3), detection="ml"), "detector"),
    "CIM (2, 2), 3 users, SF 6": (Core(NOMA), "detector"),
    "Modulator, IM, SF 6, 1 lane, streams only": (Core(lanes=1), "modulator"),
    "The same, with registers": (Core(lanes=1), "modulator"),
}
HEADER = ("Core", "LUTs", "FFs", "DSPs", "RAMB18", "xc7 logic, ns", "ECP5, MHz", "Latency, clocks")


def measure(name: str) -> list[str]:
    core, kind = ROWS[name]
    registers = "streams only" not in name
    design = verilog(core, kind, registers=registers), module_name(kind)
    area, routed = synthesis.xc7_area(*design), synthesis.ecp5_timing(*design)
    return [
        name,
        *(f"{count:,}" for count in (area.luts, area.ffs, area.dsps, area.brams)),
        f"{synthesis.xc7_logic_delay(*design).ns:.2f}",
        f"{1000 / routed.ns:.0f}" if routed else "fits no ECP5",
        str(latency(core, kind, registers=registers)),
    ]


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(measure, ROWS))
    for row in (HEADER, ["---"] + ["--:"] * (len(HEADER) - 1), *rows):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
