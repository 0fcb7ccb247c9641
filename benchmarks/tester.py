"""The figures of `docs/tester.md`.

Run it as `python benchmarks/tester.py`, or name some of the parts: area, largest, clock, processor,
ber, noma, floor, intervals. All take about half an hour. It fails if a target is missed, and `ber`
draws `docs/images/tester.png` again.

`area`: `--copies max` allows 1,200 LUTs and five block RAMs for each DMA channel. Beyond four
copies, synthesis takes one copy and adds what a second adds for each of the others; a test holds
that sum to a whole synthesis of four.

`floor`: the table of fades has 1,024 entries, 16 for each halving of probability down to 2^-64. A
real gain gives the same BER as a complex one, since the noise is circular. The dither reaches down
to 2^-16 of a step.

`intervals`: an interval takes its width from how the errors vary among blocks, and among places in
the buffer, with all copies' errors added up. So it allows for all that the copies share. Chance
moves each ratio to theory by about 0.01, and in AWGN at 5 dB the 4-bit templates add about 2% to
the BER.

A run checks each copy against the model at a point's start and end, and each time that the point
has grown eightfold or by 2^35 samples of a copy. It stores its counts at least every 2^33 samples
of a copy, under its link, channel, seed, build, revision and device.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from slow_board import SlowBoard

from cpmss import Channel, Core, Link, ModelModem, Waveform, run, theory
from cpmss.device.cores import descriptor
from cpmss.device.error_rate.copy_buffer import CopyBuffer
from cpmss.device.error_rate.counts import UserResult
from cpmss.fixed import fades
from cpmss.fixed.noise_tail import TOLERANCE, trusted_ber
from cpmss.report.plots import new_plot, save_plot
from cpmss_cli.console import table
from cpmss_pynq import open_modem
from cpmss_pynq.project.boards import BOARDS
from cpmss_pynq.project.generate import plan
from cpmss_rtl import synthesise
from cpmss_rtl.tools.export import module_name, verilog
from cpmss_rtl.tools.synthesis import ecp5_timing

IM, CIM = Link(), Link(Waveform(index_bits=2, psk_bits=2), users=2)
NAMES = {IM: "IM", CIM: "CIM (2, 2), two users"}
AWGN, RAYLEIGH = Channel(), Channel("rayleigh")
PICTURE = Path(__file__).parents[1] / "docs/images/tester.png"
RUNS = 300


def build(link: Link, copies: int | str = "max", board: str = "pynq-z2") -> Core:
    return plan(Core(link, sample_bits=8), board, None, True, copies)[0]


def area_table(builds: list[tuple[str, Core, dict[str, int]]]) -> str:
    rows = []
    for board, core, found in builds:
        samples = core.copies * core.lanes
        symbols = samples * BOARDS[board].clock_mhz / core.waveform.symbol_samples
        counts = [found[key] for key in ("luts", "ffs", "dsps", "brams")]
        counts += [descriptor(core, "tester").resources.luts]
        rows.append([
            board, NAMES[core.link], core.copies, samples, *(f"{n:,}" for n in counts),
            f"{symbols / core.link.users:.1f}",
        ])  # fmt: skip
    header = ["board", "link", "copies", "samples/clock", "LUTs", "FFs", "DSPs", "RAMB18"]
    return table([*header, "LUTs estimated", "M symbols/s a user"], rows)


def area() -> bool:
    cores = [build(IM, 1), build(IM), build(CIM)]
    found = [synthesise(core, "tester") for core in cores]
    print(area_table([("pynq-z2", *each) for each in zip(cores, found, strict=True)]))
    return all(each["luts"] <= 32_000 and each["dsps"] <= 200 for each in found)


def largest() -> bool:
    """`cpmss synth` of a full ZCU104, with nothing cached."""
    command = [sys.executable, "-m", "cpmss_cli", "synth", "--core", "tester", "--json"]
    command += ["--sample-bits", "8", "--board", "zcu104", "--copies", "max"]
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile() as output:
        child = subprocess.Popen(command, stdout=output, env=os.environ | {"CPMSS_CACHE": cache})
        usage = os.wait4(child.pid, 0)[2]
        output.seek(0)
        found = json.load(output)
    core, part = build(IM, board="zcu104"), BOARDS["zcu104"].resources
    seconds, gigabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
    print(area_table([("zcu104", core, found)]))
    print(f"It took {seconds:.0f} s of CPU time and {gigabytes:.2f} GB.")
    fits = found["luts"] <= part.luts and found["dsps"] <= part.dsps
    return fits and core.copies * core.lanes >= 512 and seconds <= 600 and gigabytes <= 4


def clock() -> bool:
    """Routed on an ECP5."""
    speeds = []
    for copies in (4, 1):
        path = ecp5_timing(verilog(build(IM, copies), "tester"), module_name("tester"))
        speeds.append(1000 / path.ns)
        print(f"{copies}: {speeds[-1]:.1f} MHz, through {', '.join(path.steps)}", flush=True)
    return speeds[0] >= max(175, 0.9 * speeds[1])


def processor() -> bool:
    """Ten minutes of a full PYNQ-Z2, whose processor is taken to be 30 times slower than this."""
    rows, met, hertz = [], True, BOARDS["pynq-z2"].clock_mhz * 1e6
    core = build(IM)
    rate = hertz * core.lanes * core.copies / core.waveform.symbol_samples
    for channel, ebn0_db in ((AWGN, 10), (RAYLEIGH, 80)):
        with open_modem(core, device="virtual") as modem, SlowBoard(modem, 30, hertz) as board:
            result = run(modem, channel, ebn0_db, int(0.9 * 600 * rate), noise="fabric")
        busy, made = board.busy / board.now, result.host_samples / result.samples
        met &= busy >= 0.9 and made < 0.01
        counts = f"{result.symbols:.2e}", f"{board.now:.0f}", f"{busy:.1%}", f"{made:.1e}"
        rows.append([channel.fading, *counts])
    print(table(["channel", "symbols", "seconds", "fabric busy", "samples made"], rows))
    return met


def agrees(user: UserResult, expected: float) -> bool:
    """Half as wide again as the 95% interval is three standard deviations."""
    return 3 * user.ci_low - user.ber < 2 * expected < 3 * user.ci_high - user.ber


def cells(user: UserResult) -> list[str]:
    return [f"{user.ber:.2e}", f"{user.ci_low:.2e} to {user.ci_high:.2e}"]


def ber() -> bool:
    """The RTL of a full PYNQ-Z2 on the virtual board, against theory."""
    core, rows, met = build(IM), [], True
    figure, panels = new_plot(2, size=(4.6, 3.4))
    curves = (AWGN, "AWGN", (0, 2, 4, 6, 7.5)), (RAYLEIGH, "Rayleigh fading", (0, 10, 20, 30, 40))
    with open_modem(core, device="virtual") as modem:
        for axes, (channel, title, levels) in zip(panels, curves, strict=True):
            for db in levels:
                errors = 100 if db == levels[-1] else 300
                result = run(modem, channel, db, 10**8, noise="fabric", min_errors=errors)
                (user,), exact = result.users, theory.ber(core.waveform, channel, db)
                met &= agrees(user, exact)
                inside = "yes" if user.ci_low <= exact <= user.ci_high else "no"
                rows += [[title, db, f"{result.symbols:,}", *cells(user), f"{exact:.2e}", inside]]
                bars = [[user.ber - user.ci_low], [user.ci_high - user.ber]]
                point = axes.errorbar(db, user.ber, bars, fmt="o", color="C0", mfc="none")
            fine = np.linspace(0, 1.05 * levels[-1], 60)
            (line,) = axes.plot(fine, [theory.ber(core.waveform, channel, x) for x in fine], "0.4")
            axes.set(yscale="log", title=title, xlabel="Eb/N0 in dB", ylabel="BER")
    panels[0].legend([point, line], [f"{core.copies} copies, simulated RTL", "theory"])
    save_plot(figure, PICTURE)
    print(table(["channel", "dB", "symbols", "BER", "95% interval", "theory", "inside"], rows))
    return met


def noma() -> bool:
    """Two users through the amplifier, against the host's noise in a 12-bit detector."""
    rows, met = [], True
    for channel, db in ((Channel(ibo_db=3), 10), (Channel("rayleigh", ibo_db=3), 20)):
        host = run(ModelModem(Core(CIM)), channel, db, 120_000)
        tester = run(ModelModem(build(CIM)), channel, db, 120_000, noise="fabric")
        for ours, theirs in zip(tester.users, host.users, strict=True):
            met &= ours.ci_low <= theirs.ci_high and theirs.ci_low <= ours.ci_high
            rows.append([channel.fading, db, ours.user, *cells(ours), *cells(theirs)])
    print(table(["channel", "dB", "user", "tester", "95% interval", "host", "95% interval"], rows))
    return met


def floor() -> bool:
    """The lowest BER that the tables give to within TOLERANCE, worked out from the tables."""
    core, rng = build(IM, 1), np.random.default_rng(0)
    waveform, sent = core.waveform, rng.integers(16, size=(1, 64))

    def scale(channel: Channel, ebn0_db: float):
        return CopyBuffer.make(core, IM, 1, core.detection, channel, ebn0_db, sent, rng).scale

    noise = max(trusted_ber(waveform, scale(AWGN, db).noise.levels) for db in range(8, 17))
    lowest, worst = 1.0, 0.0
    for db in range(0, 200, 5):
        tables = scale(RAYLEIGH, db)
        entries, places = np.unique(tables.fades, return_inverse=True)
        gains = entries / 2**fades.FADE_BITS * tables.full_steps / tables.noise.steps
        levels = np.clip(db + 20 * np.log10(np.maximum(gains, 1e-30)), -100, 30)
        each = np.array([theory.ber(waveform, AWGN, level) for level in levels])
        exact = theory.ber(waveform, RAYLEIGH, db)
        if (error := abs(fades.chances() @ each[places] / exact - 1)) > TOLERANCE:
            break
        lowest, worst = exact, max(worst, error * (exact > 1e-15))
    print(f"The noise holds to a BER of {noise:.0e}, and the fades to {lowest:.0e}.")
    print(f"Above 1e-15 the fades are within {worst:.2%}.")
    return max(noise, lowest) <= 1e-12


def intervals() -> bool:
    """On the bit-true model, whose counts are the RTL's."""
    core, rows, met = build(IM), [], True
    for channel, db, pilots in ((AWGN, 5, 0), (RAYLEIGH, 15, 16)):
        waveform = replace(core.waveform, pilot_interval=pilots)
        exact, covered, errors = theory.ber(waveform, channel, db), 0, 0
        for seed in range(RUNS):
            (user,) = run(
                ModelModem(core), channel, db, 2560, link=waveform, noise="fabric", seed=seed
            ).users
            covered += user.ci_low <= exact <= user.ci_high
            errors += user.bit_errors
        met &= covered >= 0.92 * RUNS
        bias = errors / RUNS / user.bits / exact
        rows.append([channel.fading, db, pilots, errors // RUNS, covered, f"{bias:.3f}"])
    print(table(["channel", "dB", "block", "errors", f"covered of {RUNS}", "BER / theory"], rows))

    widths = []
    for noise in ("fabric", "host"):
        (user,) = run(ModelModem(core), RAYLEIGH, 30, 200_000, noise=noise).users
        # The width goes with the root of the errors, which differ by chance.
        widths.append((user.ci_high - user.ci_low) * user.bits / user.bit_errors**0.5)
        print(f"Rayleigh, 30 dB, {noise}: {', '.join(cells(user))}")
    print(f"For as many errors, the widths are in the ratio {widths[0] / widths[1]:.2f}.")
    return met and widths[0] <= 1.1 * widths[1]


def main() -> int:
    every = area, largest, clock, processor, ber, noma, floor, intervals
    parts = {part.__name__: part for part in every}
    missed = [name for name in sys.argv[1:] or parts if not parts[name]()]
    print(f"Missed: {', '.join(missed)}." if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    raise SystemExit(main())
