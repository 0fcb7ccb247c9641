"""Fixed point: formats, the quantiser, and the bit-true model that each core must equal."""
