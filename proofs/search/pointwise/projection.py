"""Bessel's inequality for polynomials, of which Jensen's and Wirtinger's are the first cases."""

from __future__ import annotations

import sympy as sp

from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.fractions import factored
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.pointwise.facts import BARE, side_facts
from itocheck.proofs.search.pointwise.integrals import lifted
from itocheck.proofs.search.pointwise.measures import Measure, is_bounded, opened, over
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import from_facts
from itocheck.symbolic.derivative import derivative
from itocheck.symbolic.nodes import Expr, Int, Past, outermost, symbol

HIGHEST_DEGREE = 3


def by_projection(goal: WhereDefined, search: Search) -> Evidence | None:
    """The integral of w (y - P)^2 is not negative. Take for w the weight with which y^2 enters the goal,
    and for P the polynomial nearest to y."""
    context = context_of(goal.setting)
    gap = search.canonical(context)(goal.relation.gap)
    weights: dict[tuple[Measure, Expr], dict[Int, Expr]] = {}
    for integral in outermost(gap, Int):
        measure, body = opened(integral)
        reading = sp.Mul(*(factor for factor in sp.Mul.make_args(body) if factor.has(Past)))
        plain = len(measure) == 1 and measure[0].kernel is None and is_bounded(measure)
        if plain and reading != 1 and (body / reading).is_polynomial(measure[0].variable):
            weights.setdefault((measure, reading), {})[integral] = body / reading
    facts = []
    for (measure, reading), linear in weights.items():
        weight, lag = _weight(gap, weights.get((measure, reading**2), {})), measure[0].variable
        if weight != 0 and len(linear) > 1:
            degree = max(sp.degree(part, lag) for part in linear.values()) - sp.degree(weight, lag)
            if 0 <= degree <= HIGHEST_DEGREE:
                nearest = _nearest(measure, weight, reading, int(degree))
                facts.append(lifted(search, context, measure, weight * (reading - nearest) ** 2))
    known = [fact for fact in facts if fact]
    return from_facts(search, goal, [*known, *side_facts(search, goal, BARE)]) if known else None


def _weight(gap: Expr, squares: dict[Int, Expr]) -> Expr:
    name = symbol("%m")
    parts = (derivative(gap.xreplace({node: name}), name) * weight for node, weight in squares.items())
    weight = sp.Add(*parts)
    return sp.S.Zero if weight.has(name, Int) else factored(weight)


def _nearest(measure: Measure, weight: Expr, reading: Expr, degree: int) -> Expr:
    layer = measure[0]

    def moment(power: int) -> Expr:
        primitive = sp.Poly(weight * layer.variable**power, layer.variable).integrate().as_expr()
        ends = (primitive.xreplace({layer.variable: end}) for end in (layer.upper, layer.lower))
        return factored(next(ends) - next(ends))

    basis = sp.Matrix([layer.variable**power for power in range(degree + 1)])
    inverse = sp.Matrix(degree + 1, degree + 1, lambda i, j: moment(i + j)).inv().applyfunc(factored)
    return (basis.T * inverse * basis.applyfunc(lambda part: over(measure, weight * part * reading)))[0]
