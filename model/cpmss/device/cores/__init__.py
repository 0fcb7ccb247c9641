"""The descriptor of each core. A new core is one more module here, and one more entry below."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from ...errors import InputError, check_choice
from ..core import Core
from ..descriptor import Descriptor
from . import detector, modulator, noise, receiver, searcher, tester, transmitter

#: Each gives None for a build that does not ask for its core.
KINDS: dict[str, Callable[[Core], Descriptor | None]] = {
    "detector": detector.describe,
    "modulator": modulator.describe,
    "noise": noise.describe,
    "searcher": searcher.describe,
    "tester": tester.describe,
    "transmitter": transmitter.describe,
    "receiver": receiver.describe,
}
#: The option that adds each core that is built only on request.
OPTION_FOR = {
    "searcher": "--searcher",
    "tester": "--copies",
    "transmitter": "--encode fabric",
    "receiver": "--decode fabric",
}


def descriptors(core: Core) -> dict[str, Descriptor]:
    """The cores of a build, by name."""
    return {kind: each for kind in KINDS if (each := _described(core, kind))}


def descriptor(core: Core, kind: str) -> Descriptor:
    check_choice("kind", kind, tuple(KINDS))
    if (described := _described(core, kind)) is None:
        argument = "copies" if kind == "tester" else kind
        raise InputError(
            f"this build has no {kind}; make one with {OPTION_FOR[kind]}, or Core({argument}=...)"
        )
    return described


@lru_cache(maxsize=32)
def _described(core: Core, kind: str) -> Descriptor | None:
    return KINDS[kind](core)
