"""What the transmitter's blocks share."""

from amaranth.lib import data, stream

from cpmss.fixed.transmitter import TransmitterSpec
from cpmss.packet.format.frame import CIM_PSK_BITS

from ..lib.arithmetic import iq

#: Byte 0 of a header.
MODE = data.StructLayout({"index": 3, "fast": 1, "cim": 1, "noma": 1, "version": 2})
#: The bits of a header or of a body, as the code takes them.
BITS = stream.Signature(data.StructLayout({"bit": 1, "last": 1}))
#: A sample, with its chip, and whether it is its packet's first or last.
AIR = data.StructLayout({"sample": iq(16), "chip": 1, "first": 1, "last": 1})


def users(spec: TransmitterSpec) -> int:
    return 1 + spec.noma


def coded_bits(spec: TransmitterSpec) -> int:
    """Those of the widest symbol, which is CIM's."""
    return spec.sf - 2 + CIM_PSK_BITS


def symbol_stream(spec: TransmitterSpec) -> stream.Signature:
    """Symbols in the order of the air.

    index: Each user's codeword.
    turn: Quarter turns to add to the first user's phase.
    noma, body, last: It belongs to a NOMA packet; to a body; and it ends its packet.
    """
    index = data.ArrayLayout(spec.sf - 2, users(spec))
    flags = dict.fromkeys(("noma", "body", "last"), 1)
    return stream.Signature(data.StructLayout({"index": index, "turn": CIM_PSK_BITS, **flags}))
