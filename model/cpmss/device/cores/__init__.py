"""The descriptor of each core. A new core is one more module here, and one more entry below."""

from __future__ import annotations

from functools import lru_cache

from ...errors import check_choice
from ..core import Core
from ..descriptor import Descriptor
from . import detector, modulator, noise

KINDS = {"detector": detector.describe, "modulator": modulator.describe, "noise": noise.describe}


def descriptors(core: Core) -> dict[str, Descriptor]:
    """The cores of a build, by name."""
    return {kind: descriptor(core, kind) for kind in KINDS}


@lru_cache(maxsize=32)
def descriptor(core: Core, kind: str) -> Descriptor:
    check_choice("kind", kind, tuple(KINDS))
    return KINDS[kind](core)
