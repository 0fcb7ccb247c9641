"""The detector. Between its input and its result queue it never stalls: every block has a fixed
`latency` in clocks, and only strobes and counters are reset.
"""
