"""Telling I from Q by name, among a table's columns or a file's arrays."""

from __future__ import annotations

import re
from collections.abc import Sequence

_PARTNERS = {"i": "q", "re": "im", "real": "imag", "inphase": "quadrature"}


def _words(name: str) -> list[str]:
    name = re.sub(r"(?i)in.phase", "inphase", re.sub(r"(?i)imaginary", "imag", name))
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def named_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The places of names that differ only as I and Q do: `adc_i` and `adc_q`, `Re` and `Im`."""
    words = [_words(name) for name in names]
    places = {tuple(each): place for place, each in enumerate(words)}
    partners = (
        (place, (*each[:at], _PARTNERS[word], *each[at + 1 :]))
        for place, each in enumerate(words)
        for at, word in enumerate(each)
        if word in _PARTNERS
    )
    return [(place, places[partner]) for place, partner in partners if partner in places]
