"""Sampling and simulation, for the claims that no prover settles and as a check on those that one does."""

from itocheck.proofs.statistics.crosscheck import cross_check
from itocheck.proofs.statistics.search import observe

__all__ = ["cross_check", "observe"]
