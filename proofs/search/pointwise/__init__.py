"""Searchers for pointwise claims: atoms and side facts, chosen constants, and vacuity."""

from itocheck.proofs.search.pointwise.prover import prove_obligation
from itocheck.proofs.search.pointwise.statements import prove, prove_impossible, refute_choice

__all__ = ["prove", "prove_impossible", "prove_obligation", "refute_choice"]
