"""Draws each core's timing diagram from a simulation of its RTL.

    python benchmarks/timing_diagrams.py FOLDER [--check]

With --check it draws nothing, and fails if a diagram in FOLDER no longer shows what its core does.
"""

import sys
from itertools import groupby
from pathlib import Path

from amaranth.sim import Simulator
from matplotlib.figure import Figure
from PIL import Image

from cpmss import Core, Link, SearcherSpec, Waveform
from cpmss.device.cores import descriptors
from cpmss_rtl.cores.top import Top

#: So small that whole symbols fit a page: 7 chips of 4 samples, which are 7 beats.
CORE = Core(Link(Waveform(3, 1)), lanes=4, searcher=SearcherSpec(5, max_offset=0))
#: For each core: the input beats, the one that comes two clocks late, and the output beat that is
#: refused for two clocks.
TRANSFERS = {
    "detector": (21, 16, 1),
    "modulator": (3, None, 9),
    "noise": (12, 4, 8),
    "searcher": (CORE.searcher.period, None, 2),
}
#: A longer trace is cut down to the clocks near the start and the end of each transfer.
MAX_CLOCKS, MARGIN = 72, 9


def simulate(kind):
    """For each clock, the value of each signal. TDATA is given as the number of its beat."""
    top, (beats, late, refused), trace = Top(CORE, kind), TRANSFERS[kind], []
    port = {signal.name: signal for signal in top.ports}

    async def bench(ctx):
        def tick():
            ctx.set(port["aclk"], 1)
            ctx.set(port["aclk"], 0)

        tick()
        ctx.set(port["aresetn"], 1)
        if "s_axis_tkeep" in port:
            ctx.set(port["s_axis_tkeep"], -1)
        sent = taken = gap = hold = 0
        for clock in range(10_000):
            waits, refuses = sent == late and gap < 2, taken == refused and hold < 2
            ctx.set(port["s_axis_tvalid"], clock > 0 and sent < beats and not waits)
            ctx.set(port["s_axis_tlast"], sent == beats - 1)
            ctx.set(port["m_axis_tready"], not refuses or not ctx.get(port["m_axis_tvalid"]))
            now = {}
            for stream, count in (("s_axis", sent), ("m_axis", taken)):
                valid, ready, last = (
                    ctx.get(port[f"{stream}_t{pin}"]) for pin in ("valid", "ready", "last")
                )
                now |= {f"{stream}_tvalid": valid, f"{stream}_tready": ready}
                now |= {f"{stream}_tdata": count if valid else None}
                now |= {f"{stream}_tlast": last if valid else None}
            trace.append(now)
            gap, hold = gap + waits, hold + (not now["m_axis_tready"])
            sent += now["s_axis_tvalid"] & now["s_axis_tready"]
            taken += now["m_axis_tvalid"] & now["m_axis_tready"]
            if len(trace) > 2 and trace[-3]["m_axis_tlast"] and trace[-3]["m_axis_tready"]:
                return
            tick()
        raise AssertionError(f"the {kind} never ended its transfer")

    simulator = Simulator(top)
    simulator.add_testbench(bench)
    simulator.run()
    return trace


def stretches(trace):
    """The runs of clocks to draw."""
    if len(trace) <= MAX_CLOCKS:
        return [list(range(len(trace)))]
    ends = [
        max(clock for clock, now in enumerate(trace) if now[f"{stream}_tlast"])
        for stream in ("s_axis", "m_axis")
    ]
    runs = groupby(range(len(trace)), lambda c: any(abs(c - end) <= MARGIN for end in (0, *ends)))
    return [list(run) for near, run in runs if near]


def draw(trace):
    runs, names = stretches(trace), ["aclk", *trace[0]]
    width = 1.3 + max(0.165 * sum(map(len, runs)), 6)
    figure = Figure(figsize=(width, 3.1), layout="constrained")
    panels = figure.subplots(1, len(runs), squeeze=False, width_ratios=list(map(len, runs)))[0]
    for axes, clocks in zip(panels, runs, strict=True):
        for row, name in enumerate(names):
            colour = {"s": "C0", "m": "C1"}.get(name[0], "0.4")
            if name == "aclk":
                edges = [clocks[0] + half / 2 for half in range(2 * len(clocks) + 1)]
                axes.stairs([0.3, -0.3] * len(clocks), edges, baseline=None, color=colour)
            else:
                draw_signal(axes, -row, {c: trace[c][name] for c in clocks}, colour, name)
        axes.set(xlim=(clocks[0], clocks[-1] + 1), ylim=(0.4 - len(names), 0.6), yticks=[])
        axes.set_xticks([clock for clock in clocks if clock % 5 == 0])
        axes.set_xticks(clocks, minor=True)
        axes.grid(axis="x", which="both", alpha=0.25)
        axes.spines[["top", "right", "left"]].set_visible(False)
    panels[0].set_yticks(range(0, -len(names), -1), names, family="monospace")
    panels[0].tick_params(left=False)
    figure.supxlabel("Clock", fontsize="medium")
    return figure


def draw_signal(axes, y, values, colour, name):
    """Grey stands where a signal has no meaning."""
    if not name.endswith("data"):
        levels = [float("nan") if v is None else y - 0.3 + 0.6 * v for v in values.values()]
        axes.stairs(levels, [*values, max(values) + 1], baseline=None, color=colour, linewidth=1.4)
    for value, run in groupby(values, values.get):
        clocks = list(run)
        span = [clocks[0], clocks[-1] + 1]
        if value is None:
            axes.fill_between(span, y - 0.3, y + 0.3, color="0.92", linewidth=0)
        elif name.endswith("data"):
            axes.fill_between(span, y - 0.35, y + 0.35, facecolor="white", edgecolor=colour)
            turned = 90 * (value > 99 and len(clocks) == 1)
            axes.text(sum(span) / 2, y, value, ha="center", va="center", size=7, rotation=turned)


def main(folder, check=""):
    for kind in descriptors(CORE):
        trace, path = simulate(kind), Path(folder, f"timing-{kind}.png")
        shown = str([tuple(now.values()) for now in trace])
        if not check:
            draw(trace).savefig(path, dpi=120, metadata={"Description": shown})
        elif Image.open(path).info["Description"] != shown:
            raise SystemExit(f"{path} is out of date; run `make pictures`")


if __name__ == "__main__":
    main(*sys.argv[1:])
