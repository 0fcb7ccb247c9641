"""The searcher, which finds preambles in time and frequency."""
