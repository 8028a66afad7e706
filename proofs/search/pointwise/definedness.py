"""Guards: denominators, logs, roots, the domains of functions, and convergence."""

from __future__ import annotations

import sympy as sp

from itocheck.proofs.checker.pointwise.context import context_of
from itocheck.proofs.checker.pointwise.goals import Converges, Defined
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.pointwise.bounds import variants
from itocheck.proofs.search.pointwise.measures import opened, over
from itocheck.proofs.search.pointwise.search import Search
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.nodes import Int
from itocheck.symbolic.relations import Relation

MOST_MAJORANTS = 8


def defined(goal: Defined, search: Search) -> Evidence | None:
    guard, context = goal.guard, context_of(goal.setting)
    if guard.ranges:
        span = guard.ranges[0]
        ordered = context.ordered(span) or search.plain.shows(context, Relation(span.lower, "<=", span.upper))
        return search.apply(goal, "guard_on_range", ordered=ordered)
    for effort in dict.fromkeys((search.plain, search)):
        for index in range(len(guard.holds)):
            if found := effort.apply(goal, "guard_alternative", index=index):
                return found
    if search.tactics and len(guard.holds) > 1 and not guard.holds[0][0].has(sp.oo):
        split = guard.holds[0][0]
        if split not in context.known and split.negated() not in context.known:
            return search.nested.apply(goal, "cases", relation=split)
    return None


def converges(goal: Converges, search: Search) -> Evidence | None:
    """By a hypothesis, or by comparison with the same integrand with bounded factors taken out."""
    integral, context = goal.integral, context_of(goal.setting)
    if not isinstance(integral, Int):
        return None
    if found := search.side.apply(goal, "assumed_convergence"):
        return found
    measure, body = opened(integral)
    options = [variants(context, term, 1, measure) for term in sp.Add.make_args(multiply_out(body))]
    convergent = [
        [
            v
            for v in option
            if v != 0 and not any(r.has(integral) or _opaque(r) for r in _asked(goal, over(measure, v)))
        ]
        for option in options
    ]
    for k in range(MOST_MAJORANTS) if all(convergent) else ():
        size = sp.Add(*(sp.Abs(option[k % len(option)]) for option in convergent))
        if found := search.side.apply(goal, "majorant", integral=over(measure, size)):
            return found
    return None


def _asked(goal: Converges, bound: sp.Expr) -> list[Relation]:
    return [relation for guard in context_of(goal.setting).guards(bound) for relation in guard.holds[0]]


def _opaque(relation: Relation) -> bool:
    return bool(relation.right == sp.oo)
