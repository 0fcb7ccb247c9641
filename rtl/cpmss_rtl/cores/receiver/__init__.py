"""The packet receiver: a few fast engines, and a small sequencer whose program drives them."""
