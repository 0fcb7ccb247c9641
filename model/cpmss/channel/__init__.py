"""What lies between transmitter and receiver."""

from .stream import StreamChannel as StreamChannel
from .symbolwise import Channel as Channel
