"""The packet transmitter: bytes in, samples out."""
