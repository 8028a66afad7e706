"""A whole goal taken under the integral sign.

Write each integral as the mean E[a] of an integrand, under one probability measure. If the gap g is
affine in the integrals then g(E[a]) = E[g(a)], and if it is concave then g(E[a]) >= E[g(a)]. Either
way g(a) >= 0 at a generic point is enough.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from itocheck.proofs.checker.pointwise.calculus import smooth_in
from itocheck.proofs.checker.pointwise.context import Context, context_of
from itocheck.proofs.checker.pointwise.fractions import factored
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.pointwise.integrals import lifted
from itocheck.proofs.search.pointwise.measures import (
    Measure,
    is_bounded,
    is_regular,
    opened,
    over,
    variables_of,
)
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import from_facts
from itocheck.symbolic.derivative import derivative, free_in
from itocheck.symbolic.nodes import Expr, Int, Past, outermost, symbol
from itocheck.symbolic.relations import Relation

Opened = tuple[tuple[Measure, ...], Expr]  # independent blocks of layers, and the integrand


def by_lifting(goal: WhereDefined, search: Search) -> Evidence | None:
    context = context_of(goal.setting)
    gap = search.canonical(context)(goal.relation.gap)
    integrals = [node for node in outermost(gap, Int) if is_regular(node)]
    if goal.relation.op == "!=":
        return None
    moving = [node for node in integrals if node.has(Past)]
    for chosen, weighted in dict.fromkeys(
        ((tuple(moving), True), (tuple(moving), False), (tuple(integrals), False))
    ):
        facts = _facts(search, context, gap, goal.relation.sense, chosen, weighted) if chosen else None
        if facts and (found := from_facts(search, goal, facts)):
            return found
    return None


def _blocks(integrals: Sequence[Int]) -> list[Opened] | None:
    """The integrals over blocks that are independent of each other."""
    measures = list(dict.fromkeys(opened(node)[0] for node in integrals))
    if len(measures) == 1 and len(measures[0]) > 1 and any(layer.kernel is None for layer in measures[0]):
        return [((measures[0],), opened(node)[1]) for node in integrals]
    names: dict[object, sp.Symbol] = {}
    result: list[Opened] = []
    for measure, body in map(opened, integrals):
        if any(
            free_in(end) & variables_of(measure) for layer in measure for end in (layer.lower, layer.upper)
        ):
            return None
        renamed = {layer.variable: names.setdefault(layer, symbol(f"%v{len(names)}")) for layer in measure}
        blocks = tuple((replace(layer, variable=renamed[layer.variable]),) for layer in measure)
        result.append((blocks, body.xreplace(renamed)))
    return result


def _weight(block: Measure, bodies: Iterator[Expr]) -> Expr:
    """The factors without states that all these integrands share."""
    own = variables_of(block)
    shared = [{f for f in sp.Mul.make_args(body) if free_in(f) & own and not f.has(Past)} for body in bodies]
    return sp.Mul(*set.intersection(*shared))


def _facts(
    search: Search, context: Context, gap: Expr, sense: str, integrals: Sequence[Int], weighted: bool
) -> list[Relation] | None:
    parts = _blocks(integrals)
    if parts is None:
        return None
    blocks = list(dict.fromkeys(block for own, _ in parts for block in own))
    weights = {
        b: _weight(b, (body for own, body in parts if b in own)) if weighted else sp.S.One for b in blocks
    }
    if len(blocks) > 4 or (weighted and set(weights.values()) == {1}):
        return None
    if not all(is_bounded(block) or weight != 1 for block, weight in weights.items()):
        return None
    masses = {block: search.canonical(context)(over(block, weight)) for block, weight in weights.items()}
    positive = [Relation(mass, ">") for mass in masses.values()]
    if not all(search.side.shows(context, fact) for fact in positive):
        return None
    names = [symbol(f"%i{k}") for k in range(len(integrals))]
    general = gap.xreplace(dict(zip(integrals, names, strict=True)))
    if not all(smooth_in(general, name) for name in names):
        return None
    samples = [body * sp.Mul(*(masses[b] / weights[b] for b in own)) for own, body in parts]
    at_sample, at_mean = (dict(zip(names, values, strict=True)) for values in (samples, integrals))
    measure, weight = tuple(layer for block in blocks for layer in block), sp.Mul(*weights.values())
    slopes = [derivative(general, name) for name in names]
    facts = positive
    if any(factored(rate).has(*names) for rate in slopes):
        steps = (
            rate.xreplace(at_mean) * (a - i) for rate, a, i in zip(slopes, samples, integrals, strict=True)
        )
        bend = factored(gap + sp.Add(*steps) - general.xreplace(at_sample))
        if sense == "==" or not (concave := lifted(search.nested, context, measure, weight * bend)):
            return None
        facts = [*facts, concave]
    pointwise = lifted(search.nested, context, measure, weight * general.xreplace(at_sample), sense)
    return [*facts, pointwise] if pointwise else None
