"""The transmitter: a packet's bytes in, and its samples out to memory or to a DAC."""

from __future__ import annotations

import zlib
from dataclasses import asdict, replace

from ...fixed.transmitter import (
    PAYLOAD_WORD,
    REQUEST,
    SETTING_BITS,
    BitTrueTransmitter,
    TransmitterSettings,
    TransmitterSpec,
)
from ...fixed.words import SAMPLE
from ..core import Core
from ..descriptor import Descriptor, Pin, Stream
from ..registers import Register, constants, single
from ..resources import Resources, ram_blocks, rom_blocks

#: An AXI DMA's longest transfer holds one sample less than 2**TRANSFER_BITS.
TRANSFER_BITS = 24
#: The symbols that can be stored; the longest body has 1,045.
SYMBOL_WORDS = 2048
PINS = (
    Pin("dac_clk", 1, True, "The DAC's clock, at any rate; the other pins are in it", clock=True),
    Pin("dac_strobe", 1, True, "Asks for a sample, which the outputs hold from the next clock"),
    Pin("dac_i", 16, False, "In-phase part, aligned to the top; 0 between packets"),
    Pin("dac_q", 16, False, "Quadrature part"),
    Pin("chip", 1, False, "The sample's chip, for an FSK radio: 1 is the lower frequency"),
    Pin("amplifier", 1, False, "High for a packet and its guards"),
)


def _setting(name: str, offset: int, doc: str) -> Register:
    initial = getattr(TransmitterSettings(), name)
    return single(name, offset, "setting", doc, SETTING_BITS[name], initial)


def describe(core: Core) -> Descriptor | None:
    spec = core.transmitter
    if spec is None:
        return None
    registers = [
        constants(
            "modes", 0x0C,
            ("sf", 8, "Spreading factor", spec.sf),
            ("noma", 1, "Whether it can send NOMA", int(spec.noma)),
        ),
        single("to_dac", 0x28, "setting",
               "0: samples go to `m_axis`; 1: to the DAC. Read between packets", 1),
        _setting("chip_step", 0x2C, "2^32 × chip rate / sample rate, less 1"),
        _setting("carrier_step", 0x30, "2^32 × the carrier's offset / sample rate, modulo 2^32"),
        _setting("amplitude", 0x34, "The peak of I and Q"),
        _setting("guard_samples", 0x38, "Zeros before and after a packet, with `amplifier` high"),
        single("transfer_samples", 0x3C, "setting",
               f"The most in an output transfer; 0 stands for 2^{TRANSFER_BITS}", TRANSFER_BITS),
        single("packets", 0x64, "counter", "Packets made"),
        single("symbols", 0x68, "counter", "Symbols begun"),
        single("refused", 0x6C, "counter", "Input transfers with a bad mode or a wrong length"),
        single("underruns", 0x70, "counter", "Packets in which the DAC found no sample"),
    ]  # fmt: skip
    streams = (
        Stream("s_axis", PAYLOAD_WORD, "transmitter_dma"),
        Stream("m_axis", replace(SAMPLE, name="radio_sample"), "transmitter_dma", sampled=True,
               bounded=True),
    )  # fmt: skip
    fingerprint = zlib.crc32(f"transmitter {spec.sf} {spec.noma}".encode())
    return Descriptor(
        "transmitter", "CPMX", fingerprint, registers, streams, BitTrueTransmitter, optional=True,
        facts={"transmitter": asdict(spec)}, resources=_resources(spec), pins=PINS,
        records=(REQUEST,),
    )  # fmt: skip


def _resources(spec: TransmitterSpec) -> Resources:
    """Each user has a cosine ROM, a symbol RAM and two multipliers."""
    # The encoder's ROM has up to 32 taps for each code: two codes a symbol width, and the header's.
    generators = rom_blocks(32 * (2 * (spec.sf - 2) + 1), spec.sf)
    first = Resources(2, 1 + ram_blocks(SYMBOL_WORDS, spec.sf) + generators)
    return first + Resources(2, 1 + ram_blocks(SYMBOL_WORDS, spec.sf - 2)) if spec.noma else first
