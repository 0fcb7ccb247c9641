"""Packets: their format, their transmitter, and a receiver that finds them."""

from typing import TYPE_CHECKING

from ..lazy import from_jobs
from .format.frame import PacketFormat
from .receiver.burst import BurstReceiver, receive
from .receiver.results import Packet, Tally
from .transmitter import Transmission, transmit

if TYPE_CHECKING:
    from ..jobs.receive import Received, receive_recording
    from ..jobs.transmit import write_packets
else:
    __getattr__ = from_jobs(
        __name__, Received="receive", receive_recording="receive", write_packets="transmit"
    )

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
