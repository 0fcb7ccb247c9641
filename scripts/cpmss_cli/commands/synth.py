"""Report a core's area on an xc7z020 and, on request, its timing, from open tools.

Area is Yosys' xc7 synthesis, AXI interfaces included. Timing is the xc7 logic delay, and the clock
reached after routing on an ECP5, which stands in for the Zynq. Vivado's figures will differ.
"""

from __future__ import annotations

from dataclasses import asdict
from textwrap import fill
from typing import Any

from .. import console
from ..options import CORE, LINK, Option, Options, switch

OPTIONS = (
    Option("core", "which core", default="detector", choices=("detector", "modulator")),
    Option("timing", "add the xc7 logic delay and the routed ECP5 clock", switch, False),
    Option("streams-only", "the modulator without its registers", switch, False),
    *LINK,
    *CORE,
)
EXTRA = "synth"
_RESOURCES = {"luts": "LUTs", "ffs": "flip-flops", "dsps": "DSP48s", "brams": "RAMB18s"}


def main(options: Options) -> int:
    from cpmss_rtl.tools import synthesis
    from cpmss_rtl.tools.export import latency, module_name, verilog

    from ..parameters import core_from, describe

    core, kind, registers = core_from(options), options.core, not options.streams_only
    text, top = verilog(core, kind, registers=registers), module_name(kind)
    area, part = asdict(synthesis.xc7_area(text, top)), asdict(synthesis.XC7Z020)
    result: dict[str, Any] = {
        "core": kind,
        "link": core.link.to_dict(),
        "lanes": core.lanes,
        "correlator": core.correlator,
        **area,
        "xc7z020_share": {key: area[key] / part[key] for key in area},
        "latency_clocks": latency(core, kind, registers=registers),
        **dict.fromkeys(
            ("xc7_logic_ns", "xc7_critical_path", "ecp5_fmax_mhz", "ecp5_critical_path")
        ),
    }
    rows = [
        [name, f"{area[key]:,}", f"{area[key] / part[key]:.1%}"] for key, name in _RESOURCES.items()
    ]
    flavour = f", {core.correlator} correlator" if kind == "detector" else ""
    lines = [
        f"{kind.capitalize()}: {describe(core.link)}, lanes {core.lanes}{flavour}",
        "",
        console.table(["Yosys, xc7", "used", "of an xc7z020"], rows),
        "",
        f"Latency: {result['latency_clocks']} clocks",
    ]
    if options.timing:
        logic = synthesis.xc7_logic_delay(text, top)
        result |= {"xc7_logic_ns": logic.ns, "xc7_critical_path": logic.steps}
        lines += [f"xc7 logic delay, without routing: {logic.ns:.2f} ns", _path(logic.steps)]
        routed = synthesis.ecp5_timing(text, top)
        if routed:
            result |= {
                "ecp5_fmax_mhz": round(1000 / routed.ns, 1),
                "ecp5_critical_path": routed.steps,
            }
            lines += [f"ECP5 speed 8, routed: {1000 / routed.ns:.0f} MHz", _path(routed.steps)]
        else:
            lines.append("ECP5: not routed, as this core does not fit the largest")
        lines.append("Neither figure is a Zynq's clock; only Vivado gives that.")
    console.report(options.json, result, "\n".join(lines))
    return 0


def _path(steps: tuple[str, ...]) -> str:
    return fill(
        " > ".join(steps), 100, initial_indent="  critical path: ", subsequent_indent="    "
    )
