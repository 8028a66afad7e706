"""AM-GM for generators of Volterra functions.

Such a gap is a sum of positive terms c u, with u = 1 at the equilibrium, and of logs. Taking
c (u - 1 - log u) >= 0 out for each term leaves little or nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import sympy as sp

from itocheck.proofs.checker.pointwise.context import Context, context_of
from itocheck.proofs.checker.pointwise.fractions import factored, order_of
from itocheck.proofs.checker.pointwise.goals import WhereDefined
from itocheck.proofs.checker.pointwise.reduction import varies
from itocheck.proofs.evidence import Evidence
from itocheck.proofs.search.pointwise.equalities import Pairs, rewritten, solutions, solved
from itocheck.proofs.search.pointwise.search import Search
from itocheck.proofs.search.pointwise.steps import cite, inherit, summed
from itocheck.symbolic.derivative import free_in
from itocheck.symbolic.expansion import multiply_out
from itocheck.symbolic.nodes import Expr, Int, Past, Symbol, t
from itocheck.symbolic.relations import Relation

MOST_POINTS = 2
MOST_TERMS = 400
Term = tuple[Expr, Expr]  # c and u
Point = dict[Symbol, Expr]


def by_volterra(goal: WhereDefined, search: Search) -> Evidence | None:
    context, relation = context_of(goal.setting), goal.relation
    gap = relation.gap
    if relation.sense not in (">", ">=") or any(node.has(Past) for node in gap.atoms(Int)):
        return None
    reciprocals = (node for node in gap.atoms(sp.Pow) if node.exp.is_negative and node.base.is_Symbol)
    if not any(varies(context, node) for node in (*reciprocals, *gap.atoms(sp.log))):
        return None
    for number, point in enumerate(islice(equilibria(context, gap), MOST_POINTS)):
        if number and 1 in point.values():
            break
        fixed = {name for value in point.values() for name in free_in(value)} | set(point)
        pairs = solved(search, context, fixed.__contains__)
        if found := _around(search, goal, {x: rewritten(value, pairs) for x, value in point.items()}, pairs):
            return found
    return None


def _terms(context: Context, gap: Expr) -> dict[Expr, Expr]:
    """The coefficient of each product of varying factors."""
    found: dict[Expr, list[Expr]] = {}
    for term in sp.Add.make_args(multiply_out(gap)):
        moving = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if varies(context, factor)))
        found.setdefault(moving, []).append(term / moving)
    if len(found) > MOST_TERMS:
        return {}
    sums = {moving: factored(sp.Add(*found[moving])) for moving in sorted(found, key=order_of)}
    return {moving: coefficient for moving, coefficient in sums.items() if coefficient != 0}


def equilibria(context: Context, gap: Expr) -> Iterator[Point]:
    """Guesses at the point where the gap is tight, the likeliest first."""
    pasts = {node.state for node in gap.atoms(Past)}
    states = [x for x in context.model.states if x in free_in(gap) or x in pasts]
    terms = _terms(context, gap)
    options = [_partners(context, state, gap, terms) for state in states]
    picks = sorted(islice(product(*(range(len(option)) for option in options)), 256), key=sum)
    for pick in picks:
        yield {state: option[i] for state, option, i in zip(states, options, pick, strict=True)}


def _partners(context: Context, state: Symbol, gap: Expr, terms: dict[Expr, Expr]) -> list[Expr]:
    """Values for one state: where a log or a linear factor vanishes, then what stands over it in x*/x."""
    forms = [node.args[0] - 1 for node in gap.atoms(sp.log)] + [
        node for node in gap.atoms(sp.Add) if len(node.args) == 2
    ]
    roots = [
        value
        for form in sorted(forms, key=order_of)
        if state in free_in(form)
        for unknown, value, _ in solutions(form)
        if unknown == state and not varies(context, value) and context.signs(value) == {1}
    ]
    above = [c for moving, c in terms.items() if moving.as_powers_dict().get(state, 0) == -1]
    shared = (
        set.intersection(*(set(c.as_numer_denom()[0].as_powers_dict()) for c in above)) if above else set()
    )
    named = [
        x for x in free_in(gap) if x.name.lower().startswith(state.name.lower()) and not varies(context, x)
    ]
    votes = [*roots, *named, *named, *(x for x in shared if x.is_Symbol), *(x for x in shared if x in named)]
    return sorted(dict.fromkeys(votes), key=lambda x: (-votes.count(x), order_of(x)))[:3] + [sp.S.One]


def _at(expression: Expr, point: Point) -> Expr:
    return expression.xreplace({node: point[node.state] for node in expression.atoms(Past)} | point)


def _around(search: Search, goal: WhereDefined, point: Point, pairs: Pairs) -> Evidence | None:
    context, relation = context_of(goal.setting), goal.relation.map(lambda side: rewritten(side, pairs))
    canonical = search.canonical(context)
    ratios: dict[Expr, Term] = {}
    for moving, coefficient in _terms(context, canonical(relation.gap)).items():
        level = _at(moving, point)
        if moving == 1 or moving.has(sp.log) or level.has(t, sp.zoo, sp.nan) or level == 0:
            continue
        signs = Relation(coefficient * level, ">="), Relation(moving / level, ">")
        if all(search.side.shows(context, sign) for sign in signs):
            ratios[moving] = (coefficient * level, moving / level)
    mixed = tuple(moving for moving in ratios if moving.has(Past) or moving.as_numer_denom()[1] != 1)
    simple = tuple(moving for moving in ratios if moving in mixed or moving.is_Symbol)
    for chosen in filter(None, dict.fromkeys((simple, mixed, tuple(ratios)))):
        terms = [ratios[moving] for moving in chosen]
        left = _terms(context, canonical(relation.gap - sp.Add(*(w * (u - 1 - sp.log(u)) for w, u in terms))))
        rest = Relation(sp.Add(*(coefficient * moving for moving, coefficient in left.items())), ">=")
        inner = replace(search, tactics=min(2, search.tactics - 1))
        if _by_parts(inner, context, rest, left, point) and _assemble(
            inner, context, context, relation, rest, terms, 0
        ):
            return search.apply(goal, "equals_for_equals", pairs=pairs) if pairs else search.known(goal)
    return None


def _by_parts(
    search: Search, context: Context, rest: Relation, terms: dict[Expr, Expr], point: Point
) -> bool:
    """Prove what is left. Terms without a state in common are separate problems, each tight at the point."""
    groups: list[tuple[frozenset[Expr], Expr]] = []
    for moving, coefficient in terms.items():
        states, part = frozenset(moving.atoms(Past) | (free_in(moving) & set(point))), coefficient * moving
        for group in [group for group in groups if group[0] & states]:
            groups.remove(group)
            states, part = states | group[0], part + group[1]
        groups += [(states, part)] if states else []
    canonical = search.canonical(context)
    parts = [part - _at(part, point) for _, part in groups]
    facts = [Relation(factored(canonical(part)), ">=") for part in (rest.left - sp.Add(*parts), *parts)]
    equalities = tuple(i for i, c in enumerate(context.setting.hypotheses) if c.relation.op == "==")

    def shown(fact: Relation) -> bool:
        used_up = equalities and search.derives(context, fact, "fewer_hypotheses", dropped=equalities)
        return bool(used_up) or search.shows(context, fact)

    return all(map(shown, facts)) and summed(search, context, rest, [(sp.S.One, fact) for fact in facts])


def _assemble(
    search: Search,
    outer: Context,
    context: Context,
    relation: Relation,
    rest: Relation,
    terms: list[Term],
    tight: int,
) -> bool:
    """Prove the relation as a sum. If it is strict, the first `tight` ratios are 1, and the next may be."""

    def total(inside: Context, *first: tuple[Expr, Relation], without: int = -1) -> bool:
        tangents = [
            (w, fact)
            for k, (w, u) in enumerate(terms)
            if k != without
            for fact in cite(search, inside, "log_tangent", u)
        ]
        return summed(search, inside, relation, [*first, *tangents])

    one = sp.S.One
    if relation.sense == ">=":
        return total(context, (one, rest))
    while tight < len(terms) and not search.side.shows(outer, Relation(terms[tight][0], ">")):
        tight += 1
    if tight == len(terms):
        strict = replace(rest, op=">")
        return search.settle(WhereDefined(context.setting, strict)) is not None and total(
            context, (one, strict)
        )
    weight, u = terms[tight]
    split = Relation(u, "==", one)
    equal, apart = (context_of(context.setting.assuming(case)) for case in (split, split.negated()))
    return (
        _assemble(search, outer, equal, relation, rest, terms, tight + 1)
        and inherit(search, apart.setting, outer.setting, rest)
        and any(
            total(apart, (weight, fact), (one, rest), without=tight)
            for fact in cite(search, apart, "log_strictly_below", u)
        )
        and search.derives(context, relation, "cases", relation=split)
    )
