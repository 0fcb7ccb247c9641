"""The searcher: preamble acquisition, over code phase and carrier frequency offset (CFO)."""
