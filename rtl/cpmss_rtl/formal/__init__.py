"""Proofs, by induction, of the cores' bus behaviour."""

from .proofs import PROOFS
from .prover import prove

__all__ = ["PROOFS", "prove"]
