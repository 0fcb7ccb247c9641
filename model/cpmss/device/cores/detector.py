"""The detector: samples in, and a result for each symbol out."""

from __future__ import annotations

from ...fixed.detector import BitTrueDetector
from ...fixed.formats import AMPLITUDE_FRACTION
from ...fixed.words import GAIN, RESULT, sample_word
from ...waveform.link import MAX_USERS
from ..core import Core
from ..descriptor import Descriptor, Stream
from ..registers import single
from .detector_resources import detector_resources
from .link_registers import link_registers

MAX_BANK_CODEWORDS = 256
MAX_BANK_SAMPLES = 2**20


def describe(core: Core) -> Descriptor:
    registers = [
        *link_registers(core),
        single("gain_stream", 0x34, "setting", "1: gains from `s_axis_gain`; 0: from pilots", 1),
        single("cancel", 0x38, "setting", "Users to cancel first: this user's number, less one", 2),
        *(
            single(f"amplitude_{user}", 0x3C + 4 * user, "setting",
                   f"√P of user {user}, times 2^{AMPLITUDE_FRACTION}", AMPLITUDE_FRACTION)
            for user in range(1, MAX_USERS)
        ),
        *[single("detection", 0x58, "setting", "0: the paper's rule; 1: the coherent one", 1)]
        * (core.detection == "ml"),
        single("clipped", 0x74, "counter", "Samples beyond the input width", step=core.lanes),
        single("short_packets", 0x78, "counter", "Transfers that ended in mid-symbol"),
    ]  # fmt: skip
    streams = (
        Stream(
            "s_axis",
            sample_word(core.sample_bits),
            "detector_dma",
            core.lanes,
            keep=True,
            sampled=True,
        ),
        *[Stream("s_axis_gain", GAIN, "gain_dma")] * core.has_gain_port,
        Stream("m_axis", RESULT, "detector_dma"),
    )
    return Descriptor(
        "detector", "CPMD", core.fingerprint, registers, streams, BitTrueDetector, _obstacle(core),
        resources=detector_resources(core),
    )  # fmt: skip


def _obstacle(core: Core) -> str:
    codewords = core.waveform.codewords
    samples = codewords * core.waveform.symbol_samples
    if core.correlator == "bank" and (codewords > MAX_BANK_CODEWORDS or samples > MAX_BANK_SAMPLES):
        return (
            f"the bank correlator takes up to {MAX_BANK_CODEWORDS} codewords and "
            f"{MAX_BANK_SAMPLES:,} codebook samples, not {codewords} and {samples:,}; "
            "use fewer index bits, or the model device"
        )
    return ""
