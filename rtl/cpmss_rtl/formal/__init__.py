"""Proofs, by induction, of the cores' bus behaviour."""
