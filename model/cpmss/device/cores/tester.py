"""The BER tester: clean samples and the symbols sent in, and many detectors' error counts out."""

from __future__ import annotations

import zlib

from ...fixed import fades
from ...fixed.tester import REFERENCE, REPORT_WORDS, REVISION, TALLY, BitTrueTester, takes_gains
from ...fixed.words import sample_word
from ...waveform import Link
from ..core import Core
from ..descriptor import Descriptor, Stream
from ..registers import constants, single
from ..resources import Resources, ram_blocks
from . import detector
from .link_registers import link_settings

#: The detector's registers that mean nothing here: a transfer always starts afresh, and no
#: sample is clipped or padded.
_LEFT_OUT = ("chain", "clipped", "short_packets")


def describe(core: Core) -> Descriptor | None:
    if not core.copies:
        return None
    copied = detector.describe(core)
    registers = [
        *(register for register in copied.own_registers if register.name not in _LEFT_OUT),
        constants("copies", 0x18, ("copies", 16, "Of the detector", core.copies)),
        single("load", 0x5C, "setting", "1: `s_axis_gain` fills the tables and generators", 1),
    ]
    streams = (
        Stream("s_axis", sample_word(core.sample_bits), "tester_dma", core.lanes, sampled=True),
        Stream("s_axis_gain", REFERENCE, "tester_gain_dma"),
        Stream("m_axis", TALLY, "tester_dma", closing_words=REPORT_WORDS * core.copies),
    )
    fingerprint = zlib.crc32(f"tester {core.fingerprint} {core.copies}".encode())
    return Descriptor(
        "tester", "CPMT", fingerprint, registers, streams, BitTrueTester, copied.obstacle,
        resources=_resources(core, copied.resources), optional=True,
        revision=REVISION, older_modelled=(1,), facts={"copies": core.copies},
    )  # fmt: skip


def tester_settings(link: Link, user: int, detection: str) -> dict[str, int]:
    supplied = takes_gains(link, user, detection)
    return link_settings(link, user=user, gain_stream=supplied, detection=detection)


def _resources(core: Core, detector: Resources) -> Resources:
    """A copy adds a fading multiplier for I and Q of each lane and gain, but no register file."""
    width, table = core.format.input_bits, ram_blocks(fades.ENTRIES, fades.FADE_BITS)
    luts = 2 * core.lanes * (2 * width + 2) - 180
    copy = detector + Resources(2 * (core.lanes + core.has_gain_port), table, luts)
    return copy * core.copies + Resources(luts=600 + core.lanes * (170 + 18 * width))
