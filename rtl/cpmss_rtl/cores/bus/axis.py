"""AXI4-Stream. A transfer is the words up to and including TLAST, as one DMA transfer carries."""

from typing import Any

from amaranth import signed, unsigned
from amaranth.lib import data, stream

from cpmss import Core
from cpmss.fixed.words import Word, sample_word


def layout(word: Word) -> data.StructLayout:
    return data.StructLayout(
        {f.name: signed(f.width) if f.signed else unsigned(f.width) for f in word.fields}
    )


def axi_stream(payload: Any, **sidebands: Any) -> stream.Signature:
    """An AXI4-Stream: `data`, `last` and any sidebands under one handshake."""
    return stream.Signature(data.StructLayout({"data": payload, "last": 1, **sidebands}))


def sample_stream(core: Core, keep: bool) -> stream.Signature:
    """A stream of `lanes` samples a beat, with TKEEP if `keep`."""
    samples = data.ArrayLayout(layout(sample_word(core.sample_bits)), core.lanes)
    return axi_stream(samples, **({"keep": samples.size // 8} if keep else {}))
