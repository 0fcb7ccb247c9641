"""The result of `cpmss bench` as text and as a plot. Simulation never passes for hardware."""

from __future__ import annotations

from typing import Any

from matplotlib.ticker import EngFormatter

from cpmss.report.plots import new_plot, save_plot

from . import console, devices

WALL_TITLES = {
    "board": "Wall clock, measured on the board",
    "virtual": "Simulation speed on this computer, not hardware",
    "model": "Wall clock, the bit-true model on this computer",
}
CLOCK_TITLES = {
    "board": "The core's counters, on the board",
    "virtual": "The core's counters in simulation, with ideal memory",
}
SHARE_NAMES = {
    "core": "taking samples",
    "input": "input stalls",
    "output": "output stalls",
    "pipeline": "draining",
    "host": "idle for host",
}
BOTTLENECKS = {
    "core": "the core, which takes a beat in nearly every clock; more needs lanes or clock rate",
    "input": "the input side; memory and its DMA do not feed the core fast enough",
    "output": "the output side; memory and its DMA do not take the results fast enough",
    "pipeline": "the pipeline, which drains after each transfer; use larger transfers",
    "host": "the host; the core idles while the processor copies buffers and starts transfers",
}


def text(result: dict[str, Any], setting: str) -> str:
    device = result["device"]
    sections = [f"{setting}\nDetector: {devices.label(device)}"]
    if result["samples_per_clock"]:
        sections.append(_clock_section(result))
    sections.append(_wall_section(result))
    if projection := result["projection"]:
        sections.append(
            f"Projection, not a measurement: {projection['board']} at "
            f"{projection['clock_mhz']:g} MHz with a {projection['memory_bits']}-bit memory port\n"
            f"At most {_si(projection['samples_per_second'])} samples/s and "
            f"{_si(projection['bits_per_second'])} bits/s, limited by the {projection['limit']}; "
            "the host's work and memory stalls will lower it."
        )
    sections.append(f"{result['mismatches']:,} of {result['checked']:,} timed results were wrong.")
    return "\n\n".join(sections)


def _clock_section(result: dict[str, Any]) -> str:
    shares = list(result["points"][0]["clocks"]["shares"])
    header = ["symbols", "samples/clock", *map(SHARE_NAMES.__getitem__, shares), "latency clocks"]
    rows = []
    for point in result["points"]:
        clocks = point["clocks"]
        percent = [f"{clocks['shares'][name]:.1%}" for name in shares]
        rate, latency = f"{clocks['samples_per_clock']:.3f}", f"{clocks['latency_clocks']:.0f}"
        rows.append([point["symbols"], rate, *percent, latency])
    title = CLOCK_TITLES[result["device"]]
    if result["clock_hz"]:
        title += f", whose clock measures {result['clock_hz'] / 1e6:.1f} MHz"
    verdict = f"Bottleneck at the largest size: {BOTTLENECKS[result['bottleneck']]}."
    return "\n".join([title, console.table(header, rows), verdict])


def _wall_section(result: dict[str, Any]) -> str:
    header = ["symbols", "bytes", "samples/s", "symbols/s", "bits/s", "round trip ms"]
    rows = [
        [
            point["symbols"],
            f"{point['bytes']:,}",
            *map(_si, point["wall"].values()),
            f"{point['round_trip_seconds'] * 1e3:.3f}",
        ]
        for point in result["points"]
    ]
    ours, numpy = (result[key]["samples_per_second"] for key in ("from_complex", "numpy"))
    baseline = (
        f"From complex samples, scaling included: {_si(ours)} samples/s. "
        f"The NumPy detector on this processor: {_si(numpy)} samples/s."
    )
    return "\n".join([WALL_TITLES[result["device"]], console.table(header, rows), baseline])


def _si(value: float) -> str:
    return EngFormatter()(float(f"{value:.3g}"))


def plot(result: dict[str, Any], setting: str, path: str) -> None:
    points, device = result["points"], result["device"]
    sizes = [point["symbols"] for point in points]
    figure, panels = new_plot(columns=2 if result["samples_per_clock"] else 1, size=(5.6, 4.0))
    figure.suptitle(setting, fontsize=11)

    if result["samples_per_clock"]:
        for name in points[0]["clocks"]["shares"]:
            percent = [100 * point["clocks"]["shares"][name] for point in points]
            panels[0].plot(sizes, percent, "o-", markersize=4, label=SHARE_NAMES[name])
        panels[0].set(ylabel="share of the clocks, %", ylim=(-3, 103))
        panels[0].set_title(CLOCK_TITLES[device], fontsize=10)

    wall = panels[-1]
    rates = [point["wall"]["samples_per_second"] for point in points]
    wall.plot(sizes, rates, "o-", markersize=4, label="int16 samples")
    for key, colour, style, label in (
        ("from_complex", "C0", ":", "complex samples, largest size"),
        ("numpy", "grey", "--", "NumPy detector, same processor"),
    ):
        wall.axhline(result[key]["samples_per_second"], label=label, color=colour, linestyle=style)
    wall.set(yscale="log", ylabel="samples a second")
    wall.set_title(WALL_TITLES[device], fontsize=10)

    for panel in panels:
        panel.set(xscale="log", xlabel="symbols in a transfer")
        panel.legend(fontsize=9)
    save_plot(figure, path)
