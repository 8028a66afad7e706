"""Searchers: proofs of claims about the dynamics, and the synthesis of Lyapunov functionals."""

from itocheck.proofs.search.theorems.entry import Candidate, Prover, candidates, constants, prove

__all__ = ["Candidate", "Prover", "candidates", "constants", "prove"]
