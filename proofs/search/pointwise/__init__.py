"""Searchers for pointwise claims: atoms and side facts, chosen constants, and vacuity."""

from itocheck.proofs.search.pointwise.choosing import find_constants
from itocheck.proofs.search.pointwise.counterchoice import refute_choice
from itocheck.proofs.search.pointwise.prover import prove_obligation
from itocheck.proofs.search.pointwise.statements import prove
from itocheck.proofs.search.pointwise.vacuity import prove_impossible

__all__ = ["find_constants", "prove", "prove_impossible", "prove_obligation", "refute_choice"]
