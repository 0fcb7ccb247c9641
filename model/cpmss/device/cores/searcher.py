"""The searcher, for preamble acquisition: samples in, and a few candidates a symbol period out."""

from __future__ import annotations

import zlib
from dataclasses import asdict, replace

from ...fixed.search_spec import (
    BANK_WORDS,
    BIN_BITS,
    CANDIDATES,
    FILTERED_BITS,
    LEVELLED_BITS,
    NOISE_SUM,
    SUM_BITS,
    SearcherSpec,
)
from ...fixed.searcher import BitTrueSearcher
from ...fixed.words import CANDIDATE, SAMPLE
from ..core import Core
from ..descriptor import Descriptor, Stream
from ..registers import constants, single
from ..resources import Resources, ram_blocks, rom_blocks

#: About 65 ms at SF 7 and 125 kchip/s.
TRANSFER_SYMBOLS = 64


def describe(core: Core) -> Descriptor | None:
    spec = core.searcher
    if spec is None:
        return None
    start = spec.settings()
    registers = [
        constants(
            "grid", 0x0C,
            ("sf", 8, "Spreading factor", spec.sf),
            ("transforms", 8, "How many run side by side", spec.transforms),
            ("bins", 16, "Frequencies, centred on 0 and 2^-(SF+1) of the chip rate apart",
             spec.bins),
        ),
        single("threshold", 0x28, "setting",
               f"A candidate's strength is above this; noise averages {NOISE_SUM}",
               SUM_BITS, start.threshold),
        single("first_bin", 0x2C, "setting", "From 0, the lowest; read as a stream begins",
               BIN_BITS, start.first_bin),
        single("last_bin", 0x30, "setting", "Likewise; held between `first_bin` and the highest",
               BIN_BITS, start.last_bin),
        single("transfer_symbols", 0x34, "setting",
               "The most periods in an output transfer; 0 leaves TLAST to the input",
               16, TRANSFER_SYMBOLS),
        single("cycles", 0x64, "counter", "Clocks while `busy`"),
        single("symbols", 0x68, "counter", "Symbol periods searched"),
        single("input_stalls", 0x6C, "counter", "Clocks within a transfer spent waiting for input"),
        single("output_stalls", 0x70, "counter", "Clocks with the output valid and refused"),
        single("dropped", 0x74, "counter", f"Candidates beyond a period's best {CANDIDATES}"),
    ]  # fmt: skip
    # Its samples have a name of their own, since they keep 16 bits where the other cores' have 8.
    streams = (
        Stream("s_axis", replace(SAMPLE, name="radio_sample"), "searcher_dma", sampled=True),
        Stream("m_axis", CANDIDATE, "searcher_dma", symbol_words=CANDIDATES),
    )
    fingerprint = zlib.crc32(f"searcher {spec.sf} {spec.bins} {spec.transforms}".encode())
    facts = {"searcher": asdict(spec), "clocks_per_chip": spec.symbol_clocks() / spec.chips}
    return Descriptor(
        "searcher", "CPMS", fingerprint, registers, streams, BitTrueSearcher, optional=True,
        facts=facts, resources=_resources(spec),
    )  # fmt: skip


def _resources(spec: SearcherSpec) -> Resources:
    def banked(words: int, width: int) -> int:
        whole, rest = divmod(words, BANK_WORDS)
        return whole * ram_blocks(BANK_WORDS, width) + ram_blocks(rest, width)

    table = rom_blocks(2**spec.sf, spec.sf)
    # The matched filter has four multipliers, the AGC four, and the NCO's phase one.
    shared = Resources(9, table + banked(2 * spec.bands * spec.bin_cells, 2 * FILTERED_BITS))
    widths = (2 * (LEVELLED_BITS + spec.sf - bit) for bit in range(spec.sf))
    delays = sum(2 * ram_blocks(2**bit, width) for bit, width in enumerate(widths))
    # Each FWHT engine has a complex mixer and two squarers.
    each = Resources(6, delays + table + banked(spec.rounds * spec.bin_cells, SUM_BITS))
    total = each * spec.transforms + shared
    return replace(total, luts=1200 + 650 * spec.transforms + 12 * total.brams)
