"""Formal proofs of the cores' handshakes, by k-induction in SymbiYosys."""
