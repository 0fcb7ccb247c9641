"""The noise core: clean samples in, and the same with Gaussian noise out, for the detector."""

from __future__ import annotations

import zlib

from ...fixed.noise import GAIN_BITS, NOISE_FRACTION, SIGNAL_FRACTION, BitTrueNoise, NoiseSettings
from ..core import Core
from ..descriptor import Descriptor, Stream
from ..registers import constants, single
from ..words import sample_word


def describe(core: Core) -> Descriptor:
    registers = [
        constants(
            "datapath", 0x10,
            ("lanes", 8, "Samples a beat", core.lanes),
            ("sample_bits", 8, "Bits of I and of Q", core.sample_bits),
        ),
        single("enable", 0x28, "setting", "0: samples pass unchanged; 1: the gains apply", 1),
        single("signal_gain", 0x2C, "setting", f"Times 2^{SIGNAL_FRACTION}", GAIN_BITS),
        single("noise_gain", 0x30, "setting",
               f"The noise's standard deviation in I and in Q, times {2**NOISE_FRACTION // 256}",
               GAIN_BITS),
        single("seed", 0x34, "setting", "The next word of the generators' state, four a lane"),
        single("load", 0x38, "pulse", "Write 1 to shift `seed` in; after the last, `reset`", 1),
    ]  # fmt: skip
    word = sample_word(core.sample_bits)
    streams = (
        Stream("s_axis", word, "detector_dma", core.lanes, keep=True, sampled=True),
        Stream("m_axis", word, "", core.lanes, keep=True, sampled=True, feeds="detector"),
    )
    # No waveform shapes this core, so builds share it.
    fingerprint = zlib.crc32(f"noise {core.lanes} {core.sample_bits}".encode())
    return Descriptor("noise", "CPMN", fingerprint, registers, streams, BitTrueNoise, optional=True)


def noise_writes(settings: NoiseSettings) -> list[tuple[str, int]]:
    """The register writes, in order, after which an idle core follows its model."""
    seeding = [(("seed", word), ("load", 1)) for word in settings.states.ravel().tolist()]
    return [
        ("signal_gain", settings.signal_gain),
        ("noise_gain", settings.noise_gain),
        ("enable", 1),
        *(write for pair in seeding for write in pair),
        ("reset", 1),
    ]
