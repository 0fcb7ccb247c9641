"""Measure the detector's throughput and latency, and name the bottleneck.

Streams a test signal at several transfer sizes, checks every timed result against the bit-true
model, and times the NumPy detector on the same processor.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from .. import console, devices
from ..options import LINK, SEED, Option, Options, number, whole_list

if TYPE_CHECKING:
    from cpmss import Waveform
    from cpmss_pynq.boards import Board

MAX_SIZES = 32

OPTIONS = (
    Option("sizes", "symbols in a transfer (default: 1, 4, 16, up to 2 MiB)", whole_list,
           metavar="LIST"),
    Option("seconds", "the least time for each measurement", number, 0.5, metavar="S"),
    Option("plot", "draw the results in this .png, .svg or .pdf", metavar="FILE"),
    Option("board", "on the virtual board, project the clock counts to this one", str.lower,
           metavar="NAME"),
    Option("clock-mhz", "the clock of that projection (default: the board's)", number,
           metavar="MHZ"),
    *LINK,
    *devices.OPTIONS,
    SEED,
)  # fmt: skip


def main(options: Options) -> int:
    from cpmss.errors import check_int, check_real

    from .. import throughput, throughput_report
    from ..parameters import describe
    from ..plots import plot_format

    device, link = devices.device_name(options), devices.device_link(options)
    sizes = _sizes(options, link.waveform)
    seconds = check_real("seconds", options.seconds, 0, 600)
    seed = check_int("seed", options.seed, 0, 2**63 - 1)
    target = _target(options, device)
    if options.plot:
        plot_format(options.plot)

    with (
        devices.open_device(options, link) as modem,
        console.progress(len(sizes) + 1, "measurements") as bar,
    ):
        bench = throughput.Bench(modem, link, sizes[-1], seconds, seed)
        # Simulated time stands still while the host works, so only a board's clock can show that.
        clock_hz = getattr(modem, "clock_hz", None) if device == "board" else None
        points = []
        for size in sizes:
            points.append(bench.point(size, clock_hz))
            bar.update()
        from_complex, baseline = bench.from_complex(), bench.baseline()

    largest = points[-1]
    result: dict[str, Any] = {
        "device": device,
        "hardware": device == "board",
        "link": link.to_dict(),
        "lanes": modem.core.lanes,
        "correlator": modem.core.correlator,
        "seed": seed,
        "clock_hz": clock_hz,
        **asdict(largest.wall),
        "samples_per_clock": largest.clocks and largest.clocks.samples_per_clock,
        "bottleneck": largest.clocks and largest.clocks.bottleneck,
        "checked": bench.checked,
        "mismatches": bench.mismatches,
        "points": [asdict(point) for point in points],
        "from_complex": asdict(from_complex),
        "numpy": asdict(baseline),
        "projection": None,
    }
    if target and largest.clocks:
        result["projection"] = throughput.project(link.waveform, largest.clocks, target)

    setting = f"{describe(link)}; {modem.core.correlator} correlator, lanes {modem.core.lanes}"
    text = throughput_report.text(result, setting)
    if options.plot:
        throughput_report.plot(result, setting, options.plot)
        text += f"\nPlot: {options.plot}"
    console.report(options.json, result, text)
    return 1 if bench.mismatches else 0


def _sizes(options: Options, waveform: Waveform) -> list[int]:
    from cpmss import InputError
    from cpmss.errors import check_int
    from cpmss.modem import SPAN_SAMPLES

    most = max(1, SPAN_SAMPLES // waveform.symbol_samples)
    sizes = options.sizes or [most, *(4**n for n in range(10) if 2 * 4**n <= most)]
    if len(sizes) > MAX_SIZES:
        raise InputError(f"give at most {MAX_SIZES} sizes, not {len(sizes)}")
    return sorted({check_int("each size", size, 1, most) for size in sizes})


def _target(options: Options, device: str) -> Board | None:
    """The board to project to."""
    from dataclasses import replace

    from cpmss import InputError
    from cpmss.errors import check_choice
    from cpmss_pynq.boards import BOARDS

    if options.board is None:
        if options.clock_mhz is not None:
            raise InputError("--clock-mhz is the clock of a projection; name its --board too")
        return None
    check_choice("board", options.board, tuple(BOARDS))
    if device != "virtual":
        console.warn("--board projects the virtual board's clock counts, so is not used here")
        return None
    board = BOARDS[options.board]
    return board if options.clock_mhz is None else replace(board, clock_mhz=options.clock_mhz)
