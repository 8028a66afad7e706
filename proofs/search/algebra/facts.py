"""Small questions about facts and systems that every method asks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache

from itocheck.proofs.checker.algebra.polynomials import (
    NEGATIVE,
    POSITIVE,
    Poly,
    Signs,
    coefficients_in,
    evident_signs,
    terms_of,
)
from itocheck.proofs.checker.algebra.systems import Fact, System


@lru_cache(maxsize=8192)
def key_of(fact: Fact) -> str:
    """Equal for facts that differ by a positive constant factor."""
    poly = fact.poly / abs(fact.poly.leading_coefficient()) if fact.terms else fact.poly
    return f"{poly.str()} {fact.sense}"


def system_key(system: System) -> Hashable:
    # Evidence depends on the scale of each polynomial, so key_of would not do.
    return system.signs, tuple(map(_text, (*system.facts, system.conclusion)))


@lru_cache(maxsize=8192)
def _text(fact: Fact) -> str:
    return f"{fact.poly.str()} {fact.sense}"


@lru_cache(maxsize=16384)
def in_powers_of(fact: Fact, variable: int) -> Sequence[Poly]:
    return coefficients_in(fact.poly, variable)


@lru_cache(maxsize=4096)
def factors_of(fact: Fact) -> tuple[Poly, Sequence[tuple[Poly, int]]]:
    """The constant, and the irreducible factors with their powers."""
    constant, factors = fact.poly.factor()
    return constant, [(factor, int(power)) for factor, power in factors]


def signs_of(poly: Poly, signs: Sequence[Signs]) -> Signs:
    return evident_signs(terms_of(poly), signs)


def strict_side(poly: Poly, signs: Sequence[Signs]) -> int:
    """1 or -1 if the polynomial evidently has that sign, and 0 otherwise."""
    return {POSITIVE: 1, NEGATIVE: -1}.get(signs_of(poly, signs), 0)


def variables_of(facts: Iterable[Fact]) -> frozenset[int]:
    return frozenset().union(*(fact.variables for fact in facts))


def is_inequality(fact: Fact) -> bool:
    return fact.sense in (">", ">=")
