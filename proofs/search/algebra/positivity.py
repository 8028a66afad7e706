"""The searches for one identity that proves an inequality."""

from __future__ import annotations

from collections.abc import Sequence

from itocheck.proofs.budget import Budget
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.algebra import linear
from itocheck.proofs.search.algebra.columns import Cone
from itocheck.proofs.search.algebra.identities import Column, Target
from itocheck.proofs.search.algebra.sampling import Sample
from itocheck.proofs.search.algebra.semidefinite import sums_of_squares, weighted_squares

NARROW_COLUMNS = 1500
WIDE_COLUMNS = 5000


def _solved(target: Target, problem: linear.Programme | None, budget: Budget) -> Evidence | None:
    weights = None if problem is None or budget.spent else linear.solve(problem, budget, strict=False)
    if (
        problem is not None
        and weights is not None
        and target.strict
        and not linear.is_strict(target, weights)
    ):
        weights = linear.solve(problem, budget, strict=True)
    return None if weights is None else target.certificate(weights)


def _with(cone: Cone, more: Sequence[Column], budget: Budget) -> Evidence | None:
    return _solved(cone.target, linear.programme(cone.target, [*cone.columns, *more]), budget)


def _with_young(cone: Cone, budget: Budget) -> Evidence | None:
    problem = linear.programme(cone.target, list(cone.columns))
    if problem is None or (found := _solved(cone.target, problem, budget)):
        return None if problem is None else found
    squares = weighted_squares(cone, problem, budget)
    return _with(cone, squares, budget) if squares else None


def narrowly(target: Target, sample: Sample, budget: Budget) -> Evidence | None:
    """Short chains of single facts, and squares of binomials."""
    cone = Cone(target, sample, NARROW_COLUMNS)
    for last in (False, False, True):
        grew = cone.grow(widely=False)
        if last or cone.full or not grew:
            break
        if found := _with(cone, (), budget):
            return found
    return _with_young(cone, budget)


def widely(target: Target, sample: Sample, budget: Budget) -> Evidence | None:
    """Longer chains, products of facts, positive variables as divisors, and the means."""
    cone = Cone(target, sample, WIDE_COLUMNS)
    cone.grow(widely=True)
    for round_ in range(4):
        if budget.spent or cone.full:
            break
        if round_ in (0, 2):
            cone.add_products(2 + round_ // 2)
        grew = cone.grow(widely=True)
        if round_ == 0:
            cone.add_means()
        if (grew or round_ == 0) and (found := _with_young(cone, budget)):
            return found
    return None


def by_squares(target: Target, sample: Sample, budget: Budget) -> Evidence | None:
    """Sums of squares of any length."""
    cone = Cone(target, sample, NARROW_COLUMNS // 3)
    for _ in range(2):
        cone.grow(widely=False)
    for squares in sums_of_squares(cone, budget):
        if found := _with(cone, squares, budget):
            return found
    return None
