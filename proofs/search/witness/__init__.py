"""Searchers for witnesses: points that meet hypotheses, and points that break statements."""

from itocheck.proofs.search.witness.confirm import settle_membership
from itocheck.proofs.search.witness.points import certify_point, find_point
from itocheck.proofs.search.witness.refutation import prove_rounded, refute, tried, violates
from itocheck.proofs.search.witness.sampling import sample

__all__ = [
    "certify_point",
    "find_point",
    "prove_rounded",
    "refute",
    "sample",
    "settle_membership",
    "tried",
    "violates",
]
