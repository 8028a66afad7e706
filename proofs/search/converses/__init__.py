"""Searchers for converse theorems, which refute dynamic statements."""

from itocheck.proofs.search.converses.refutation import prove_negation, refute

__all__ = ["prove_negation", "refute"]
