"""What the transmitter's blocks share."""

from amaranth.lib import data, stream

from cpmss.fixed.transmitter import TransmitterSpec
from cpmss.packet.format.frame import CIM_PSK_BITS

from ..lib.arithmetic import iq

#: Byte 0 of a header.
MODE = data.StructLayout({"index": 3, "fast": 1, "cim": 1, "noma": 1, "version": 2})
#: The bits of a header or of a body, on their way to the encoder.
BITS = stream.Signature(data.StructLayout({"bit": 1, "last": 1}))
#: A sample, with its chip, and whether it is its packet's first or last.
AIR = data.StructLayout({"sample": iq(16), "chip": 1, "first": 1, "last": 1})


def users(spec: TransmitterSpec) -> int:
    return 1 + spec.noma


def coded_bits(spec: TransmitterSpec) -> int:
    """The bits of the widest coded symbol, which is CIM's."""
    return spec.sf - 2 + CIM_PSK_BITS


def symbol_stream(spec: TransmitterSpec) -> stream.Signature:
    """A stream of symbols, in the order in which they are sent.

    index: Each user's codeword.
    turn: The first user's PSK phase, in quarter turns.
    noma, body, last: It belongs to a NOMA packet; to a body; and it ends its packet.
    """
    index = data.ArrayLayout(spec.sf - 2, users(spec))
    flags = dict.fromkeys(("noma", "body", "last"), 1)
    return stream.Signature(data.StructLayout({"index": index, "turn": CIM_PSK_BITS, **flags}))
