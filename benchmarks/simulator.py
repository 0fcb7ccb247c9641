"""The link simulator against a plain sample-level NumPy script, on one core.

Run it as `python benchmarks/simulator.py`. It fails if a target is missed.
"""

from __future__ import annotations

import math
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from cpmss import Waveform, sim, templates, theory
from cpmss_cli.console import table

EBN0_DB = 4.0
ROUNDS = 4
#: The least speed-up at each spreading factor, with 16 codewords.
TARGETS = {6: 20, 10: 100}
#: The plain script runs with each of these samples a batch, and is credited with its best.
BATCHES = (2**14, 2**16, 2**19)


def plain_ber(codebook: np.ndarray, symbols: int, batch: int, seed: int) -> float:
    """What one would write by hand: vectorised, with no needless copy."""
    rng = np.random.default_rng(seed)
    size, length = codebook.shape
    bits = size.bit_length() - 1
    deviation = math.sqrt(length / (bits * 10 ** (EBN0_DB / 10)) / 2)
    matched, ones = codebook.conj().T, np.array([u.bit_count() for u in range(size)])
    errors = 0
    for start in range(0, symbols, batch):
        sent = rng.integers(size, size=min(batch, symbols - start))
        received = rng.normal(0, deviation, (sent.size, 2 * length)).view(complex)
        received += codebook[sent]
        errors += ones[np.abs(received @ matched).argmax(axis=1) ^ sent].sum()
    return errors / (symbols * bits)


def speeds(sf: int) -> tuple[float, float]:
    """Symbols a second of processor time, plain and ours: each one's best of rounds in turn."""
    scenario = sim.Scenario(Waveform(sf=sf, index_bits=4))
    codebook, length = templates(scenario.waveform), scenario.waveform.symbol_samples
    exact = theory.ber(scenario.waveform, scenario.channel, EBN0_DB)
    plain = ours = 0.0

    def speed(symbols: int, start: float, ber: float) -> float:
        seconds = time.process_time() - start
        if abs(ber - exact) > 5 * math.sqrt(exact / symbols):
            sys.exit(f"SF {sf}: a timed run gave BER {ber:.3e}, and the theory is {exact:.3e}")
        return symbols / seconds

    for seed, batch in enumerate(BATCHES * ROUNDS):
        symbols, start = 2**23 // length, time.process_time()
        ber = plain_ber(codebook, symbols, batch // length, seed)
        plain = max(plain, speed(symbols, start, ber))
        start = time.process_time()
        (point,) = sim.ber(scenario, EBN0_DB, min_errors=10**9, seed=seed, workers=1)
        ours = max(ours, speed(point.symbols, start, point.ber))
    return plain, ours


def main() -> int:
    met, rows = True, []
    with threadpool_limits(1):
        for sf, target in TARGETS.items():
            plain, ours = speeds(sf)
            rows.append([sf, f"{plain:,.0f}", f"{ours:,.0f}", f"{ours / plain:.0f}", target])
            met &= ours / plain >= target
    print(table(["SF", "plain symbols/s", "cpmss symbols/s", "ratio", "target"], rows))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
