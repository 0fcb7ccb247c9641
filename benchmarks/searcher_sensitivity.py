"""What the searcher core costs against the floating-point search, for `docs/fabric-receiver.md`.

Both receivers get the same 32-byte packets at SF 7, through the reference channel of `cpmss per`.
The bit-true model stands for the core. To save time, each searcher is shown only the symbols up to
the packet's header; no later candidate could lead to it. It fails if the cost is over 0.3 dB.
"""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from functools import partial

import numpy as np

from cpmss import Core, ModelModem, SearcherSpec
from cpmss.packet import receive, transmit
from cpmss.packet.receiver.device_search import DeviceSearcher
from cpmss.packet.receiver.search import Candidate, HadamardSearcher, SearcherFactory
from cpmss.sim.packets import PacketScenario, reference_channel
from cpmss_cli.console import table

SCENARIO, SPEC = PacketScenario(), SearcherSpec()
SEARCHERS = {
    "floating point": HadamardSearcher,
    "searcher core": partial(DeviceSearcher, ModelModem(Core(searcher=SPEC))),
}
#: The symbols of noise before a packet, at least; and all that are searched.
LEAD, SEARCHED = 20, 48
LOST, LIMIT_DB = 0.01, 0.3


class Opening:
    """A searcher that sees only the start of its first stream."""

    def __init__(self, make: SearcherFactory, sf: int, max_offset: float) -> None:
        self._searcher, self._left = make(sf, max_offset), SEARCHED * SPEC.period
        self.latency = self._searcher.latency

    def push(self, samples: np.ndarray) -> list[Candidate]:
        if self._left <= 0:
            return []
        found = self._searcher.push(samples[: self._left])
        self._left -= samples.size
        return found + (self.finish() if self._left <= 0 else [])

    def finish(self) -> list[Candidate]:
        self._left = 0
        return self._searcher.finish()


def trial(ebn0_db: float, rng: np.random.Generator) -> list[bool]:
    """Whether each receiver lost the packet."""
    limits, payload = reference_channel(SPEC.sf), rng.bytes(SCENARIO.payload_bytes)
    symbol = SPEC.chips / SCENARIO.chip_rate
    drawn = {
        n: getattr(limits, n) * rng.uniform(-1, 1) for n in ("carrier_offset", "drift", "clock_ppm")
    }
    samples = replace(limits, delay=symbol * (LEAD + 4 * rng.random()), **drawn).apply(
        transmit(payload), SCENARIO.sample_rate, SCENARIO.snr_db(ebn0_db), rng,
        bandwidth=SCENARIO.chip_rate, tail=symbol,
    )  # fmt: skip
    return [
        payload not in [p.payload for p in receive(samples, searcher=partial(Opening, make))]
        for make in SEARCHERS.values()
    ]


def crossings(levels: list[float], lost: np.ndarray) -> np.ndarray:
    """Each receiver's Eb/N0 at `LOST`, on a line through the logarithms of its losses."""
    slopes, intercepts = np.polyfit(levels, np.log(np.maximum(lost.mean(axis=1), 1e-4)), 1)
    return (np.log(LOST) - intercepts) / slopes


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ebn0", type=float, nargs="+", default=[3.25, 3.75])
    parser.add_argument("--packets", type=int, default=1000)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    levels, count = options.ebn0, options.packets
    lost = np.array([[trial(level, rng) for _ in range(count)] for level in levels])
    rows = [
        [x, count, *each.sum(axis=0), each.all(axis=1).sum()]
        for x, each in zip(levels, lost, strict=True)
    ]
    print(table(["Eb/N0", "packets", *(f"lost, {name}" for name in SEARCHERS), "by both"], rows))

    resampled = (
        np.array([each[rng.integers(count, size=count)] for each in lost]) for _ in range(2000)
    )
    low, high = np.percentile([np.diff(crossings(levels, r)) for r in resampled], [2.5, 97.5])
    floating, core = crossings(levels, lost)
    print(f"1% lost at {floating:.2f} dB in floating point, and at {core:.2f} dB with the core")
    print(f"Cost: {core - floating:.2f} dB; 95% interval {low:.2f} to {high:.2f}, by bootstrap")
    return core - floating <= LIMIT_DB


if __name__ == "__main__":
    sys.exit(not main())
