"""The figures of `docs/noise.md`.

Run it as `python benchmarks/noise.py`, or name some of the parts: tail, work, ber, area. All take
about ten minutes. It fails if a target is missed.
"""

from __future__ import annotations

import math
import sys
import time
from unittest.mock import patch

import numpy as np

from cpmss import Channel, Core, ModelModem, Waveform, run, theory
from cpmss.device.modem import Replay, model_replay, span_symbols
from cpmss.device.replay import CHECK_EVERY, ReplayTrial
from cpmss.fixed.noise import NoiseSettings, draw_states
from cpmss.fixed.noise_scale import NoiseScale
from cpmss.fixed.noise_tail import trusted_ber
from cpmss_cli.console import table
from cpmss_pynq import open_modem
from cpmss_pynq.driver import engine, loops
from cpmss_rtl import synthesise

PACKED = Core(sample_bits=8, lanes=8)


def tail() -> bool:
    """For IM with the most index bits, at an Eb/N0 of 10 dB."""

    def floor(sf: int, bits: int) -> float:
        waveform = Waveform(sf, sf - 2)
        deviation = math.sqrt(waveform.symbol_samples / Channel().esn0(waveform, 10) / 2)
        return trusted_ber(waveform, NoiseScale.fit(1, deviation, 2 ** (bits - 1) - 1).levels)

    floors = {bits: [floor(sf, bits) for sf in range(3, 13)] for bits in (12, 8, 6, 4)}
    rows = [[bits, *(f"{ber:.0e}" for ber in row)] for bits, row in floors.items()]
    print(table(["input bits", *(f"SF {sf}" for sf in range(3, 13))], rows))
    return max(floors[12][3:] + floors[8][3:]) <= 1e-9


def work() -> bool:
    """The processor's time for a symbol, as CPU time and without the simulator's."""
    core, rng = Core(), np.random.default_rng(0)
    link, size = core.link, span_symbols(core.waveform)
    with (
        open_modem(core, device="virtual") as modem,
        patch.object(time, "perf_counter", time.process_time),
        patch.object(engine, "perf_counter", time.process_time),
    ):
        host, replayed = (
            1 / loops.time_loop(modem, link, noise, size, 5, 0, None).processor.symbols_per_second
            for noise in ("host", "fabric")
        )
    trial = ReplayTrial(ModelModem(core), link, core.detection, Channel(), 10, rng, int, size)
    sent, times = rng.integers(16, size=(1, 4 * size)), []
    for _ in range(3):
        start = time.process_time()
        buffer = trial._make(sent, trial.users[0])
        middle = time.process_time()
        noise = NoiseSettings(buffer.scale.levels, draw_states(core.lanes, rng))
        model_replay(core, Replay(buffer.samples, None, noise, link), CHECK_EVERY)
        times.append([middle - start, time.process_time() - middle])
    made, checked = np.min(times, axis=0) / sent.size
    each = replayed + checked / CHECK_EVERY
    rows = {
        "made with its noise, and checked": host,
        "made clean, for replay": made,
        "replayed, with its share of the checks": each,
    }
    print(
        table(
            ["symbol", "ns", "ratio"],
            [[k, f"{v * 1e9:,.0f}", f"{v / each:,.0f}"] for k, v in rows.items()],
        )
    )
    return host / each >= 500


def ber() -> bool:
    """On the virtual board, against theory."""
    rows, agreed = [], True
    for core, ebn0_db, errors in (
        (Core(), 4, 10_000), (Core(), 6, 1000), (Core(), 8.1, 100), (PACKED, 8.1, 100),
    ):  # fmt: skip
        with open_modem(core, device="virtual") as modem:
            result = run(modem, Channel(), ebn0_db, 10**8, noise="fabric", min_errors=errors)
        (user,), expected = result.users, theory.ber(core.waveform, Channel(), ebn0_db)
        # Half as wide again as the 95% interval is three standard deviations.
        agreed &= 3 * user.ci_low - user.ber < 2 * expected < 3 * user.ci_high - user.ber
        agreed &= not result.mismatches
        rows.append([
            f"{core.lanes} lanes, {core.sample_bits} bits", ebn0_db,
            f"{result.symbols:,}", f"{user.ber:.2e}", f"{user.ci_low:.2e} to {user.ci_high:.2e}",
            f"{expected:.2e}", f"{user.host_samples / user.samples:.2%}",
        ])  # fmt: skip
    print(table(["build", "dB", "symbols", "BER", "95% interval", "theory", "made"], rows))
    return agreed


def area() -> bool:
    keys = ("luts", "ffs", "dsps", "brams", "xc7_logic_ns", "ecp5_fmax_mhz", "latency_clocks")
    found = [synthesise(core, "noise", timing=True) for core in (Core(), PACKED)]
    print(table(["lanes", *keys], [[each[key] for key in ("lanes", *keys)] for each in found]))
    return found[0]["luts"] <= 2000 and found[0]["dsps"] <= 16 and found[0]["ecp5_fmax_mhz"] >= 200


def main() -> int:
    parts = {part.__name__: part for part in (tail, work, ber, area)}
    missed = [name for name in sys.argv[1:] or parts if not parts[name]()]
    print(f"Missed: {', '.join(missed)}." if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    raise SystemExit(main())
