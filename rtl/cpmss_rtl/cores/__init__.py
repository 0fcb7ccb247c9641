"""The hardware, in Amaranth.

Between its input and output queues the detector never stalls: every block has a fixed `latency`
in clocks, and only strobes and counters are reset.
"""
