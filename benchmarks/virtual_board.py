"""Clocks a second of the virtual board against cocotb's, on the same detector in one run.

Run it as `python benchmarks/virtual_board.py`. It fails if the target is missed.
"""

from __future__ import annotations

import time

import numpy as np

from cpmss import Core, Link, ModelModem, Waveform
from cpmss.device.modem import span_symbols
from cpmss.report.text import describe
from cpmss_cli.console import table
from cpmss_pynq import open_modem
from cpmss_rtl.regression import run_regression

#: For the first of CORES.
TARGET = 50
ROUNDS = 3
#: About as many as cocotb has tests, and each about as long.
CALLS = 16
CORES = (Core(), Core(Link(Waveform(index_bits=2, psk_bits=2), users=3)))


def cocotb_rate(core: Core) -> float:
    """Its fastest test, by its own timer. That leaves out the first, which pays for imports."""
    outcome = run_regression(core, only="detector_")
    if outcome.failures:
        raise SystemExit("\n".join(outcome.failures))
    return max(case.clocks / case.seconds for case in outcome.cases)


def virtual_rate(core: Core) -> float:
    """The fastest whole call of the driver: pynq, the DMA model and the copies all count."""
    link, rng = core.link, np.random.default_rng(0)
    symbols, peak = span_symbols(link.waveform), core.format.input_peak
    samples = rng.integers(-peak, peak, (symbols * link.waveform.symbol_samples, 2), np.int16)
    blocks = [(samples, rng.integers(-peak, peak, (symbols, 2), np.int16))]
    (expected,) = ModelModem(core).detect_words(blocks, link, link.users)
    times = []
    with open_modem(core, device="virtual") as modem:
        for _ in range(CALLS):
            start = time.perf_counter()
            (found,) = modem.detect_words(blocks, link, link.users)
            times.append(time.perf_counter() - start)
            if not np.array_equal(found, expected):
                raise SystemExit("the virtual board's results differ from the bit-true model's")
    return modem.counters["detector"]["cycles"] / CALLS / min(times)


def main() -> int:
    rows, ratios = [], []
    for core in CORES:
        # In turns, and the best of each, so that a busy machine favours neither.
        rounds = [(cocotb_rate(core), virtual_rate(core)) for _ in range(ROUNDS)]
        slow, fast = np.max(rounds, axis=0)
        ratios.append(fast / slow)
        rows.append([describe(core.link), f"{slow:,.0f}", f"{fast:,.0f}", f"{ratios[-1]:.0f}"])
    print(table(["detector", "cocotb clocks/s", "virtual board clocks/s", "ratio"], rows))
    print(f"The target for IM is a ratio of {TARGET}.")
    return int(ratios[0] < TARGET)


if __name__ == "__main__":
    raise SystemExit(main())
