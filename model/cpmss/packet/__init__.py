"""Packets: a format with a preamble, a header, a code and a CRC, and a receiver that finds them.

A packet is sent by `frame`, `code` and `transmitter`. It is received by `front_end`,
`conditioning`, `search`, `framing`, `tracking`, `decoding` and `cancellation`, in that order, and
`listener` runs those stages over the `history` of samples.
"""

from .files import Received, receive_recording, write_packets
from .frame import PacketFormat
from .receiver import BurstReceiver, receive
from .results import Packet, Tally
from .transmitter import Transmission, transmit

__all__ = [
    "BurstReceiver",
    "Packet",
    "PacketFormat",
    "Received",
    "Tally",
    "Transmission",
    "receive",
    "receive_recording",
    "transmit",
    "write_packets",
]
