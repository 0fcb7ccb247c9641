"""The modulator: symbols in, and samples out."""

from __future__ import annotations

import math

from ...fixed.modulator import BitTrueModulator
from ...fixed.words import SYMBOL, sample_word
from ...waveform import Waveform
from ..core import Core
from ..descriptor import Descriptor, Stream
from ..resources import Resources, rom_blocks
from .link_registers import link_registers

MAX_TABLE_SAMPLES = 2**17


def describe(core: Core) -> Descriptor:
    streams = (
        Stream("s_axis", SYMBOL, "modulator_dma"),
        Stream(
            "m_axis",
            sample_word(core.sample_bits),
            "modulator_dma",
            core.lanes,
            keep=core.beat_chips > 1,
            sampled=True,
        ),
    )
    return Descriptor(
        "modulator", "CPMM", core.fingerprint, link_registers(core), streams, BitTrueModulator,
        _obstacle(core.waveform), standalone=True, resources=_resources(core),
    )  # fmt: skip


def phase_steps(waveform: Waveform) -> int:
    """The number of phase states: the evenly spaced phases that past chips and PSK can give."""
    return math.lcm((waveform.mod_index / 2).denominator, 2**waveform.psk_bits)


def _resources(core: Core) -> Resources:
    """A ROM for each chip of a beat, addressed by phase state, recent chips and sample phase."""
    waveform, lanes = core.waveform, core.lanes // core.beat_chips
    beats = 1 << (waveform.oversampling // lanes - 1).bit_length()
    entries = phase_steps(waveform) * 2 ** (waveform.memory + 1) * beats
    blocks = core.beat_chips * rom_blocks(entries, 2 * lanes * core.format.output_bits)
    return Resources(0, blocks, luts=200 + 3 * core.lanes * core.format.output_bits)


def _obstacle(waveform: Waveform) -> str:
    samples = phase_steps(waveform) * 2 ** (waveform.memory + 1) * waveform.oversampling
    if samples > MAX_TABLE_SAMPLES:
        return (
            f"the modulator's table would hold {samples:,} samples and the limit is "
            f"{MAX_TABLE_SAMPLES:,}; use a modulation index with a smaller denominator"
        )
    return ""
