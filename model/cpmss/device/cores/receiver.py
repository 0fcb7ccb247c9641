"""The packet receiver: a radio's samples in, and each packet that passes its CRC out."""

from __future__ import annotations

import zlib
from dataclasses import asdict, replace

from ...fixed.receiver.core import COUNTERS, BitTrueReceiver
from ...fixed.receiver.spec import LANES, POOL_BANK, TRANSFER_SYMBOLS, ReceiverSpec
from ...fixed.receiver.words import CLOSING, PACKET_HEAD, PACKET_WORD
from ...fixed.words import SAMPLE
from ..core import Core
from ..descriptor import Descriptor, Stream
from ..registers import single
from ..resources import Resources, ram_blocks, rom_blocks
from . import front_end, searcher

#: The searcher's registers that the receiver has too, with their offsets in the receiver.
SEARCH_REGISTERS = {"grid": 0x0C, "threshold": 0x40, "first_bin": 0x44, "last_bin": 0x48}


def describe(core: Core) -> Descriptor | None:
    spec = core.receiver
    if spec is None:
        return None
    search = searcher.describe(Core(searcher=spec.searcher))
    assert search
    registers = [
        *front_end.REGISTERS,
        *(replace(search.registers[name], offset=at) for name, at in SEARCH_REGISTERS.items()),
        single("transfer_symbols", 0x4C, "setting",
               "The most periods in an output transfer; 0 leaves TLAST to the input",
               16, TRANSFER_SYMBOLS),
        single("cycles", 0x64, "counter", "Clocks spent on following and decoding packets"),
        single("output_stalls", 0x68, "counter", "Clocks with the output's queue full"),
        *(single(name, 0x6C + 4 * at, "counter", doc)
          for at, (name, doc) in enumerate(COUNTERS.items())),
    ]  # fmt: skip
    streams = (
        Stream("s_axis", replace(SAMPLE, name="radio_sample"), "receiver_dma", sampled=True),
        Stream("m_axis", PACKET_WORD, "receiver_dma", bounded=True,
               symbol_words=spec.most_words(1) - spec.most_words(0),
               closing_words=spec.most_words(0)),
    )  # fmt: skip
    fingerprint = zlib.crc32(f"receiver {spec.sf} {spec.searcher.bins} {spec.transforms}".encode())
    facts = {"receiver": asdict(spec), "clocks_per_chip": search.facts["clocks_per_chip"]}
    return Descriptor(
        "receiver", "CPMR", fingerprint, registers, streams, BitTrueReceiver, optional=True,
        facts=facts, pins=front_end.PINS, records=(PACKET_HEAD, CLOSING), long_jobs=True,
        resources=front_end.RESOURCES + search.resources + _resources(spec),
    )  # fmt: skip


def _resources(spec: ReceiverSpec) -> Resources:
    """All but the front end and the searcher; the LUTs do include the front end's."""
    banks, rest = divmod(spec.pool_entries, POOL_BANK)
    ring, pool = spec.ring_samples // 2048, banks + ram_blocks(rest, 9)
    # The Viterbi survivor memory takes 5, the program 4, its data 2, and two FIFOs 1 each.
    fixed = 13
    tables = rom_blocks(2**spec.sf, spec.sf - 1) + ram_blocks(2 ** (spec.sf - 2), 2 * (9 + spec.sf))
    costs = LANES * ram_blocks(2**spec.sf, 5) * (spec.sf > 8)
    # Multipliers: despreader eight, notch four, and limiter, picker and sequencer two each.
    return Resources(18, ring + pool + fixed + tables + costs, luts=4600)
