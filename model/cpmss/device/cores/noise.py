"""The noise core, an AWGN generator: clean samples in, and noisy ones out to the detector."""

from __future__ import annotations

import zlib

from ...fixed.noise import INDEX_BITS, BitTrueNoise, NoiseSettings, level_bits
from ...fixed.words import sample_word
from ..core import Core
from ..descriptor import Descriptor, Stream
from ..registers import Register, RegisterField, constants, single
from ..resources import Resources


def describe(core: Core) -> Descriptor:
    registers = [
        constants(
            "datapath", 0x10,
            ("lanes", 8, "Samples a beat", core.lanes),
            ("sample_bits", 8, "Bits of I and of Q", core.sample_bits),
            ("level_bits", 8, "Signed bits of a level", level_bits(core.format)),
        ),
        single("enable", 0x28, "setting", "0: samples pass unchanged; 1: noise is added", 1),
        Register("level", 0x2C, (
            RegisterField("level", 16, "An entry for the table", True, "setting"),
            RegisterField("level_index", INDEX_BITS, "Its place", kind="setting"),
        )),
        single("seed", 0x30, "setting", "The next word of the generators' state, four a lane"),
        Register("load", 0x34, (
            RegisterField("load_level", 1, "Write 1 to store `level`", kind="pulse"),
            RegisterField("load_seed", 1, "Write 1 to shift `seed` in", kind="pulse"),
        )),
    ]  # fmt: skip
    word = sample_word(core.sample_bits)
    streams = (
        Stream("s_axis", word, "detector_dma", core.lanes, keep=True, sampled=True),
        Stream("m_axis", word, "", core.lanes, keep=True, sampled=True, feeds="detector"),
    )
    # This core does not depend on the waveform, so nor does its fingerprint.
    fingerprint = zlib.crc32(
        f"noise {core.lanes} {core.sample_bits} {core.format.input_bits}".encode()
    )
    return Descriptor(
        "noise", "CPMN", fingerprint, registers, streams, BitTrueNoise, optional=True,
        resources=Resources(luts=150 + core.lanes * (170 + 18 * core.format.input_bits)),
    )  # fmt: skip


def noise_writes(settings: NoiseSettings) -> list[tuple[str, int]]:
    """The register writes, in order, that load an idle core with these settings."""
    writes = []
    for index, level in enumerate(settings.levels.tolist()):
        writes += [("level", index << 16 | level % 2**16), ("load", 1)]
    for word in settings.states.ravel().tolist():
        writes += [("seed", word), ("load", 2)]
    # The reset fills the pipeline with the first noise.
    return [*writes, ("enable", 1), ("reset", 1)]
