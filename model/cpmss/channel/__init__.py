"""What lies between transmitter and receiver."""

from .symbolwise import Channel as Channel
