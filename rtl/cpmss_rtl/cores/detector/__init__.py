"""The detector. Between its input and its result FIFO there is no back-pressure: every block has a
fixed `latency` in clocks, and only strobes and counters are reset.
"""
