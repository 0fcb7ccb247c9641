"""What the interleaver and list decoding are worth, with perfect synchronisation."""

from __future__ import annotations

import numpy as np

from cpmss.packet import PacketFormat
from cpmss.packet.format.interleaver import air_order
from cpmss_cli.console import table

FORMAT, BYTES, PACKETS, PATHS = PacketFormat(7), 32, 500, (1, 4, 16, 64)
#: Eb/N0 in dB, the symbols that a burst erases, and whether they are interleaved.
CASES = ((3, 0, True), (3.5, 0, True), (4.5, 8, False), (4.5, 8, True))


def losses(ebn0_db: float, burst: int, interleaved: bool) -> list[int]:
    rng, code, size = np.random.default_rng(0), FORMAT.code, BYTES + 4
    steps = code.steps(size)
    amplitude = np.sqrt(10 ** (ebn0_db / 10) * 8 * BYTES / FORMAT.symbols(BYTES))
    order, ranks = air_order(steps) if interleaved else np.arange(steps), []
    for _ in range(PACKETS):
        block = rng.bytes(size)
        metrics = rng.normal(0, np.sqrt(0.5), (steps, 2**FORMAT.index_bits))
        metrics[np.arange(steps), code.encode(block)] += amplitude
        metrics[order[rng.integers(steps - burst) :][:burst]] = 0
        paths = enumerate(code.decode(metrics, size, PATHS[-1]))
        ranks.append(next((rank for rank, path in paths if path == block), PATHS[-1]))
    return [sum(rank >= paths for rank in ranks) for paths in PATHS]


if __name__ == "__main__":
    rows = [[*case, *losses(*case)] for case in CASES]
    print(table(["Eb/N0", "erased", "interleaved", *(f"{n} paths" for n in PATHS)], rows))
