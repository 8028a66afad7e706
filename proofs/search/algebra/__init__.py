"""Searchers for entailments between polynomial relations."""

from itocheck.proofs.search.algebra.prover import counter_model, prove

__all__ = ["counter_model", "prove"]
